package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/archive"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/archiver"
	"github.com/e11y-go/e11y/internal/errreport"
	"github.com/e11y-go/e11y/internal/keyring"
	"github.com/e11y-go/e11y/internal/termtext"
)

func (a *auditFlags) restoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore ARCHIVE",
		Short: "Make the log anew from an archive, or bring back the records that were moved there",
		Args:  cobra.ExactArgs(1),
		Long: "Make the log anew from an archive, or bring back the records that were moved there.\n" +
			"Without --tenant it covers every tenant. What was erased or purged stays so.\n\n" +
			"It only reads the archive. A store that it makes is a copy, which writes to none of the\n" +
			"original's archives until `e11y audit archive --take-over`.\n\n" + archiveHelp,
		Example: "  e11y audit restore /mnt/archive --store new.db --keys keys.json",
	}
	reason := cmd.Flags().String("reason", "restored by the operator", reasonUsage)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := requireFlags(cmd, "reason"); err != nil {
			return err
		}
		store, err := openArchiveStore(cmd.Context(), args[0], true)
		if err != nil {
			return err
		}
		reports, err := a.verifyForRestore(cmd, store)
		if err != nil {
			return err
		}
		return a.withLog(cmd, createIfMissing, func(ctx context.Context, log *audit.Log) error {
			return a.restore(asOperator(ctx), cmd, log, store, reports, *reason)
		})
	}
	return cmd
}

// verifyForRestore reads the archive before the store is opened, so that a refused restore creates none.
func (a *auditFlags) verifyForRestore(cmd *cobra.Command, store archive.Store) ([]*archiver.Report, error) {
	if a.storeLocation() == "" {
		return nil, usagef("name the store with --store or E11Y_STORE")
	}
	ring, err := a.loadRing(cmd.Context())
	if err != nil {
		return nil, err
	}
	var tenant *string
	if name, chosen := a.chosenTenant(cmd); chosen {
		tenant = &name
	}
	reports, err := archiver.Verify(cmd.Context(), archiver.Unhide(store), (*keyring.Handle)(ring), tenant)
	if err != nil {
		return nil, archiveError(err)
	}
	var errs []error
	for _, report := range reports {
		err := report.Restorable()
		if err == nil && report.Segments > 0 {
			return reports, nil
		}
		errs = append(errs, err)
	}
	return nil, archiveError(cmp.Or(errors.Join(errs...), errors.New("nothing was restored: no segment has its records yet")))
}

// restore restores each tenant, and goes on after one that fails.
func (a *auditFlags) restore(
	ctx context.Context, cmd *cobra.Command, log *audit.Log, store archive.Store, reports []*archiver.Report, reason string,
) error {
	source, err := archive.New(log, store)
	if err != nil {
		return err
	}
	var errs []error
	isCopy := false
	for _, report := range reports {
		summary, err := archiverOf(source).Restore(ctx, report, reason)
		errs = append(errs, err)
		if summary.Segments == 0 {
			continue
		}
		errs = append(errs, a.printArchiveResult(cmd, "Restored", archiveResultOf(report.Tenant, summary)))
		registered, _ := registrationsOf(event.WithTenant(ctx, report.Tenant), log) // only for the notice
		if slices.ContainsFunc(registered, isForeign) {
			isCopy = true
		}
	}
	if isCopy {
		printNotef(cmd, "Verify it against a checkpoint that was made before the archive was last written. "+
			"A later one covers records that the archive lacks.")
		printCopyNotice(cmd, a.storeLocation())
	}
	return archiveError(errors.Join(errs...))
}

func isForeign(r archiver.Registration) bool { return r.Foreign }

// archiveError names an error of package archiver as package archive does.
func archiveError(err error) error { return errreport.ReplacePrefix("archive", err) }

// printCopyNotice says that the store at where has just become a copy, and how it can replace the original.
func printCopyNotice(cmd *cobra.Command, where string) {
	words := []string{"audit", "archive", "--take-over", "--all-tenants", "--store", withoutPassword(where)}
	for _, name := range []string{"keys", "kms"} {
		if flag := cmd.Flag(name); flag.Changed {
			words = append(words, "--"+name, flag.Value.String())
		}
	}
	out := cmd.ErrOrStderr()
	fmt.Fprintln(out, "The copy writes to none of the original's archives. If it is to replace the original, stop that and run:")
	fmt.Fprintln(out, " ", termtext.Escape(commandLine(words...)))
}

// storeLocation returns the store that the user has named, or "".
func (a *auditFlags) storeLocation() string { return cmp.Or(a.store, os.Getenv("E11Y_STORE")) }
