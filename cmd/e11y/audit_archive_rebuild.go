package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/archive"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/archiver"
)

// A rebuildRun is one run of the verb rebuild-archive.
type rebuildRun struct {
	*auditFlags
	cmd    *cobra.Command
	log    *audit.Log
	target string
	from   []string
	dryRun bool
}

func (a *auditFlags) rebuildArchiveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rebuild-archive NEW",
		Short: "Write a new archive from the store and the old ones, also after a copy of the store has written to those",
		Args:  cobra.ExactArgs(1),
		Long: "Write the whole log to a new archive. Records that were moved out of the store are read from\n" +
			"the old archives, which are not changed. One to which another store has written is forgotten.\n\n" +
			"A moved record whose key is gone from every archive is given up for good, with a signed record.\n" +
			"If --dry-run lists any and you have a backup of the archive, add that with --from.\n\n" + archiveHelp,
		Example: "  e11y audit rebuild-archive /mnt/archive-2 --all-tenants --reason 'a drill wrote to the archive'",
	}
	r := &rebuildRun{auditFlags: a, cmd: cmd}
	allTenants := allTenantsFlag(cmd)
	reason := reasonFlag(cmd)
	cmd.Flags().StringArrayVar(&r.from, "from", nil,
		"a `directory` or s3:// URL to read, besides the archives that the log knows of; may be repeated")
	cmd.Flags().BoolVar(&r.dryRun, "dry-run", false, "say what would be lost and forgotten, and change nothing")
	addYesFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		r.target = args[0]
		mode := readOnly
		if !r.dryRun {
			mode = mustExist
			if err := requireFlags(cmd, "reason"); err != nil {
				return err
			}
		}
		return a.withLog(cmd, mode, func(ctx context.Context, log *audit.Log) error {
			r.log = log
			return r.run(asOperator(ctx), *allTenants, *reason)
		})
	}
	return cmd
}

// run plans for every tenant before it changes anything for one.
func (r *rebuildRun) run(ctx context.Context, allTenants bool, reason string) error {
	var lines []string
	err := forTenants(ctx, r.cmd, r.log, allTenants, func(ctx context.Context) error {
		target, from, err := r.open(ctx)
		if err != nil {
			return err
		}
		plan, err := target.PlanRebuild(ctx, event.TenantFrom(ctx), from)
		if err != nil {
			return archiveError(err)
		}
		lines = append(lines, describeRebuild(event.TenantFrom(ctx), &plan)...)
		if r.dryRun {
			return r.print(event.TenantFrom(ctx), &plan)
		}
		return nil
	})
	if err != nil || r.dryRun {
		return err
	}
	if err := confirm(r.cmd, strings.Join(lines, "\n")+"\nRebuild the archive?"); err != nil {
		return err
	}
	return forTenants(ctx, r.cmd, r.log, allTenants, func(ctx context.Context) error {
		target, from, err := r.open(ctx)
		if err != nil {
			return err
		}
		result, err := target.Rebuild(ctx, event.TenantFrom(ctx), from, reason)
		if err != nil {
			return archiveError(err)
		}
		return r.print(event.TenantFrom(ctx), &result)
	})
}

// open returns the new archive, and the old ones of the context's tenant.
func (r *rebuildRun) open(ctx context.Context) (target *archiver.Archive, from []archiver.Store, err error) {
	targets, err := openArchives(ctx, r.log, []string{r.target})
	if err != nil {
		return nil, nil, err
	}
	target = archiverOf(targets[0])
	registered, err := registrationsOf(ctx, r.log)
	if err != nil {
		return nil, nil, err
	}
	for _, registration := range registered {
		if registration.Location == target.Location() {
			continue
		}
		store, err := openRegistered(ctx, registration)
		if err != nil {
			return nil, nil, err
		}
		from = append(from, archiver.Unhide(store))
	}
	for _, where := range r.from {
		store, err := openArchiveStore(ctx, where, true)
		if err != nil {
			return nil, nil, err
		}
		from = append(from, archiver.Unhide(store))
	}
	return target, from, nil
}

// describeRebuild says what a rebuild does to one tenant's log.
func describeRebuild(tenant string, r *archiver.Rebuilt) []string {
	lines := []string{fmt.Sprintf("The log of %s goes to %s.", tenantName(tenant), r.Location)}
	if len(r.Lost) > 0 {
		lines = append(lines, fmt.Sprintf("  Lost:      %s that no archive has a key for, given up for good: %s.",
			countOf(r.LostCount(), "record"), listLost(r)))
	}
	for _, location := range r.Forgotten {
		lines = append(lines, fmt.Sprintf("  Forgotten: %s, to which another store has written. "+
			"Erasures no longer reach this tenant's .keys objects there: delete them once the new archive verifies.", location))
	}
	return lines
}

// listLost returns the first numbers of the lost records.
func listLost(r *archiver.Rebuilt) string {
	const maxListed = 20
	var parts []string
	for i, seqs := range r.Lost {
		switch {
		case i == maxListed:
			return strings.Join(parts, ", ") + " and more, which --json lists"
		case seqs.First == seqs.Last:
			parts = append(parts, fmt.Sprint(seqs.First))
		default:
			parts = append(parts, fmt.Sprint(seqs.First, " to ", seqs.Last))
		}
	}
	return strings.Join(parts, ", ")
}

// rebuiltJSON is what rebuild-archive prints for each tenant with --json.
type rebuiltJSON struct {
	archive.Result
	DryRun    bool        `json:"dry_run"`
	Lost      [][2]uint64 `json:"lost,omitempty"` // first and last records
	Forgotten []string    `json:"forgotten,omitempty"`
}

func (r *rebuildRun) print(tenant string, rebuilt *archiver.Rebuilt) error {
	result := archiveResultOf(tenant, rebuilt.Summary)
	if r.json {
		line := rebuiltJSON{Result: result, DryRun: r.dryRun, Forgotten: rebuilt.Forgotten}
		for _, seqs := range rebuilt.Lost {
			line.Lost = append(line.Lost, [2]uint64{seqs.First, seqs.Last})
		}
		return printJSON(r.cmd.OutOrStdout(), line)
	}
	for _, line := range describeRebuild(tenant, rebuilt) {
		printLinef(r.cmd, "%s", line)
	}
	if r.dryRun {
		printLinef(r.cmd, "This was a dry run: nothing was changed.")
		return nil
	}
	return r.printArchiveResult(r.cmd, "Archived", result)
}
