package main

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/archive"
	"github.com/e11y-go/e11y/event"
)

// archiveCommands returns the verbs that copy a log elsewhere, and back.
func (a *auditFlags) archiveCommands() []*cobra.Command {
	return []*cobra.Command{a.archiveCommand(), a.verifyArchiveCommand(), a.restoreCommand()}
}

func (a *auditFlags) archiveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "archive [ARCHIVE]",
		Short: "Copy the log's segments to a directory or to S3, and read them back",
		Args:  cobra.MaximumNArgs(1),
		Long: "Copy the log's segments to an archive, and read them back. Nothing leaves the store.\n" +
			"Without ARCHIVE, those that the log already has are brought up to date.\n\n" + archiveHelp,
		Example: "  e11y audit archive /mnt/archive --all-tenants\n" +
			"  e11y audit archive 's3://audit/prod?lock=7y' --older-than 30d",
	}
	allTenants := allTenantsFlag(cmd)
	cmd.Flags().String("older-than", "", "only segments of this `age`, such as 30d")
	sweep := cmd.Flags().Bool("sweep", false,
		"after the archive was put back from a backup: write what it lacks, and destroy every erased key again")
	forget := cmd.Flags().Bool("forget", false, "record that ARCHIVE was moved or destroyed, so that erasure stops asking for it")
	reason := cmd.Flags().String("reason", "", "why it is forgotten; it is recorded with your user name")
	cmd.MarkFlagsMutuallyExclusive("forget", "sweep")
	cmd.MarkFlagsMutuallyExclusive("forget", "older-than")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		age, err := periodFlag(cmd, "older-than")
		switch {
		case err != nil:
			return err
		case *forget && (len(args) == 0 || strings.TrimSpace(*reason) == ""):
			return usagef("--forget needs the archive, and --reason")
		case !*forget && cmd.Flags().Changed("reason"):
			return usagef("--reason goes with --forget")
		}
		return a.withLog(cmd, mustExist, func(ctx context.Context, log *audit.Log) error {
			return forTenants(asOperator(ctx), cmd, log, *allTenants, func(ctx context.Context) error {
				if *forget {
					return a.forgetArchive(ctx, cmd, log, locationOf(args[0]), *reason)
				}
				archives, err := openArchives(ctx, log, args, archive.WithAge(age))
				if err != nil {
					return err
				}
				return a.updateArchives(ctx, cmd, archives, *sweep)
			})
		})
	}
	return cmd
}

// updateArchives copies the tenant's log to each archive, and goes on after one that fails.
func (a *auditFlags) updateArchives(ctx context.Context, cmd *cobra.Command, archives []*archive.Archive, sweep bool) error {
	if len(archives) == 0 {
		return usagef("name the archive: the log of %s has none yet", tenantName(event.TenantFrom(ctx)))
	}
	var errs []error
	for _, target := range archives {
		update := target.Sync
		if sweep {
			update = target.Sweep
		}
		result, err := update(ctx)
		if err == nil {
			err = a.printArchiveResult(cmd, "Archived", result)
		}
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

func (a *auditFlags) forgetArchive(ctx context.Context, cmd *cobra.Command, log *audit.Log, location, reason string) error {
	tenant := event.TenantFrom(ctx)
	if err := archive.Forget(ctx, log, location, reason); err != nil {
		return err
	}
	if a.json {
		return printJSON(cmd.OutOrStdout(), map[string]any{"tenant": tenant, "location": location, "forgotten": true})
	}
	printLinef(cmd, "The log of %s no longer has an archive at %s.", tenantName(tenant), location)
	return nil
}

// printArchiveResult prints what was copied. Action is "Archived" or "Restored".
func (a *auditFlags) printArchiveResult(cmd *cobra.Command, action string, r archive.Result) error {
	if a.json {
		return printJSON(cmd.OutOrStdout(), r)
	}
	printLinef(cmd, "%s %s of %s, in %s. The archive has %s.",
		action, countOf(r.Records, "record"), tenantName(r.Tenant),
		countOf(r.Segments, "segment"), countOf(r.Through, "record"))
	return nil
}

// chosenTenants returns the tenant that the user chose, or none for all.
func (a *auditFlags) chosenTenants(cmd *cobra.Command) []string {
	if tenant, chosen := a.chosenTenant(cmd); chosen {
		return []string{tenant}
	}
	return nil
}

func (a *auditFlags) restoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore ARCHIVE",
		Short: "Make the log anew from an archive, or bring back the records that were moved there",
		Args:  cobra.ExactArgs(1),
		Long: "Make the log anew from an archive, or bring back the records that were moved there.\n" +
			"Without --tenant it covers every tenant. What was erased or purged stays so.\n\n" + archiveHelp,
		Example: "  e11y audit restore /mnt/archive --store new.db --keys keys.json",
	}
	reason := cmd.Flags().String("reason", "restored by the operator", reasonUsage)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		store, err := openArchiveStore(cmd.Context(), args[0], true)
		if err != nil {
			return err
		}
		return a.withLog(cmd, createIfMissing, func(ctx context.Context, log *audit.Log) error {
			source, err := archive.New(log, store)
			if err != nil {
				return err
			}
			results, err := source.Restore(asOperator(ctx), *reason, a.chosenTenants(cmd)...)
			// The tenants that were restored are printed even if another failed.
			for _, r := range results {
				err = errors.Join(err, a.printArchiveResult(cmd, "Restored", r))
			}
			return err
		})
	}
	return cmd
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
		printLinef(cmd, "  Unfinished: the last segment has no manifest. `e11y audit archive` finishes it.")
	}
}
