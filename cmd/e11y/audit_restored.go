package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/internal/audit/archiver"
	"github.com/e11y-go/e11y/internal/audit/ledger"
)

// explainRestored adds to a finding of tampering that a log was restored from an archive which ends
// before a kept checkpoint, if it was. The finding stands, since those records are indeed missing.
func explainRestored(ctx context.Context, cmd *cobra.Command, log *audit.Log, kept []audit.Checkpoint, err error) error {
	if !errors.Is(err, audit.ErrTampered) {
		return err
	}
	newest := map[string]uint64{}
	for _, c := range slices.Concat(kept, givenCheckpoints(cmd)) {
		newest[c.Tenant()] = max(newest[c.Tenant()], c.Size())
	}
	for _, tenant := range slices.Sorted(maps.Keys(newest)) {
		var end uint64
		viewErr := ledgerOf(log).ViewToRestore(ctx, tenant, func(v *ledger.View) (err error) {
			end, err = archiver.RestoredEnd(v)
			return err
		})
		if viewErr != nil || end == 0 || newest[tenant] <= end {
			continue
		}
		const format = "the log of %s was restored from an archive of %s, and a kept checkpoint covers %d; " +
			"if the original store made it, it cannot match, and no repair brings back what the archive lacks; " +
			"verify against a checkpoint of at most %d records"
		err = errors.Join(err, fmt.Errorf(format, tenantName(tenant), countOf(end, "record"), newest[tenant], end))
	}
	return err
}

// givenCheckpoints reads again the regular files that --checkpoint names, if the verb has that flag.
func givenCheckpoints(cmd *cobra.Command) (all []audit.Checkpoint) {
	files, _ := cmd.Flags().GetStringArray("checkpoint")
	for _, file := range files {
		if info, err := os.Stat(file); err != nil || !info.Mode().IsRegular() {
			continue
		}
		checkpoints, _ := parseFile(cmd, file, audit.ParseCheckpoints) // the verb has reported any error
		all = append(all, checkpoints...)
	}
	return all
}
