package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit/archive"
)

// chosenTenants returns the tenant that the user chose, or none for all.
func (a *auditFlags) chosenTenants(cmd *cobra.Command) []string {
	if tenant, chosen := a.chosenTenant(cmd); chosen {
		return []string{tenant}
	}
	return nil
}

func (a *auditFlags) verifyArchiveCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "verify-archive ARCHIVE",
		Short:   "Check every byte of an archive, with the keyring and no store",
		Args:    cobra.ExactArgs(1),
		Example: `  e11y audit verify-archive /mnt/archive --keys keys.json`,
		Long: "Check every byte of an archive, with the keyring and no store. " +
			"Without --tenant it covers every tenant.\n\n" + archiveHelp,
		RunE: func(cmd *cobra.Command, args []string) error {
			ctx := cmd.Context()
			ring, err := a.loadRing(ctx)
			if err != nil {
				return err
			}
			store, err := openArchiveStore(ctx, args[0], true)
			if err != nil {
				return err
			}
			reports, err := archive.Verify(ctx, store, ring, a.chosenTenants(cmd)...)
			for _, r := range reports {
				if a.json {
					line := archiveReportJSON{OK: len(r.Problems) == 0, Report: r}
					err = errors.Join(err, printJSON(cmd.OutOrStdout(), line))
				} else {
					printArchiveReport(cmd, r)
				}
			}
			return err
		},
	}
}

// archiveReportJSON is what verify-archive prints for each tenant with --json.
type archiveReportJSON struct {
	OK bool `json:"ok"`
	archive.Report
}

func printArchiveReport(cmd *cobra.Command, r archive.Report) {
	if len(r.Problems) > 0 {
		printLinef(cmd, "FAILED: the archive of %s has %s.", tenantName(r.Tenant), countOf(len(r.Problems), "problem"))
		for _, problem := range r.Problems {
			printLinef(cmd, "  %s", problem)
		}
		return
	}
	printLinef(cmd, "The archive of %s has %s in %s.",
		tenantName(r.Tenant), countOf(r.Records, "record"), countOf(r.Segments, "segment"))
	printLinef(cmd, "  Proven:     none was changed, forged, reordered or taken out, and %d can be decrypted.",
		r.Records-r.Destroyed)
	if r.Destroyed > 0 {
		printLinef(cmd, "  Proven:     the keys of the other %d are gone, as signed records say they should be.", r.Destroyed)
	}
	printLinef(cmd, "  Not proven: that no segment was taken off the end.")
	if r.Unfinished {
		printLinef(cmd, "  Unfinished: the last segment has no manifest. Archiving there again finishes it.")
	}
}
