package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/archive"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/archiver"
	"github.com/e11y-go/e11y/internal/audit/ledger"
)

// archiveCommands returns the verbs that copy a log elsewhere, and back.
func (a *auditFlags) archiveCommands() []*cobra.Command {
	return []*cobra.Command{
		a.archiveCommand(), a.verifyArchiveCommand(), a.restoreCommand(), a.rebuildArchiveCommand(), a.copyCommand(),
	}
}

// An archiveRun is one run of the verb archive.
type archiveRun struct {
	*auditFlags
	cmd        *cobra.Command
	log        *audit.Log
	named      []string // ARCHIVE, if it was given
	allTenants *bool
	age        time.Duration
	opts       archiver.SyncOptions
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
	r := &archiveRun{auditFlags: a, cmd: cmd, allTenants: allTenantsFlag(cmd), opts: archiver.SyncOptions{Seal: true}}
	flags := cmd.Flags()
	flags.String("older-than", "", "only segments of this `age`, such as 30d")
	flags.BoolVar(&r.opts.Sweep, "sweep", false,
		"after the archive was put back from a backup: write what it lacks, and destroy every erased key again")
	flags.BoolVar(&r.opts.TakeOver, "take-over", false,
		"make this restored, copied or moved store the one that writes to the archive, in place of the original")
	forget := flags.Bool("forget", false, "record that ARCHIVE was moved or destroyed, so that erasure stops asking for it")
	reason := flags.String("reason", "", "why it is forgotten or taken over; it is recorded with your user name")
	addYesFlag(cmd)
	for _, other := range []string{"sweep", "older-than", "take-over"} {
		cmd.MarkFlagsMutuallyExclusive("forget", other)
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		r.named = args
		r.age, err = periodFlag(cmd, "older-than")
		switch {
		case err != nil:
			return err
		case *forget && (len(args) == 0 || strings.TrimSpace(*reason) == ""):
			return usagef("--forget needs the archive, and --reason")
		case !*forget && !r.opts.TakeOver && cmd.Flags().Changed("reason"):
			return usagef("--reason goes with --forget or --take-over")
		case r.opts.TakeOver:
			r.opts.Reason = cmp.Or(strings.TrimSpace(*reason), "taken over by the operator")
		}
		return a.withLog(cmd, mustExist, func(ctx context.Context, log *audit.Log) error {
			r.log = log
			if *forget {
				return r.forget(asOperator(ctx), locationOf(args[0]), *reason)
			}
			return r.update(asOperator(ctx))
		})
	}
	return cmd
}

func (r *archiveRun) forTenants(ctx context.Context, do func(context.Context) error) error {
	return forTenants(ctx, r.cmd, r.log, *r.allTenants, do)
}

// update brings the archives up to date, and goes on after one that fails.
func (r *archiveRun) update(ctx context.Context) error {
	if err := r.checkFirst(ctx); err != nil {
		return err
	}
	return r.forArchives(ctx, func(ctx context.Context, target *archiver.Archive) error {
		tenant := event.TenantFrom(ctx)
		summary, err := target.Sync(ctx, tenant, r.opts)
		if errors.Is(err, archiver.ErrNothingToTakeOver) && *r.allTenants { // checkFirst has found that others have
			printNotef(r.cmd, "The log of %s has nothing to take over at %s.", tenantName(tenant), target.Location())
			return nil
		}
		if err != nil {
			return err
		}
		return r.printArchiveResult(r.cmd, "Archived", archiveResultOf(tenant, summary))
	})
}

// checkFirst tries every tenant before an archive is started or taken over for any, so
// that a refusal changes nothing. It shows what a sweep or a take-over reaches, and asks.
func (r *archiveRun) checkFirst(ctx context.Context) error {
	isNew := (*r.allTenants || r.opts.Sweep) && r.isNewArchive(ctx)
	allOrNothing := r.opts.TakeOver || (*r.allTenants && isNew)
	if !allOrNothing && !r.opts.Sweep {
		return nil
	}
	var lines []string
	var archived uint64
	var nothingThere error
	err := r.forArchives(ctx, func(ctx context.Context, target *archiver.Archive) error {
		preview, err := target.Check(ctx, event.TenantFrom(ctx), r.opts)
		if errors.Is(err, archiver.ErrNothingToTakeOver) {
			nothingThere = cmp.Or(nothingThere, archiveError(err))
			return nil
		}
		if err == nil {
			archived += preview.Through
			const format = "The archive of %s at %s has %s. It loses any key of the %d that this store has erased or purged."
			lines = append(lines, fmt.Sprintf(format,
				tenantName(event.TenantFrom(ctx)), target.Location(), countOf(preview.Through, "record"), preview.Destroys))
		}
		return err
	})
	if isNew && r.opts.Sweep && !r.opts.TakeOver && archived == 0 {
		if err := r.checkNoOtherArchive(ctx); err != nil {
			return err
		}
	}
	switch {
	case err != nil && (allOrNothing || len(lines) == 0):
		return err
	case r.opts.TakeOver && len(lines) == 0:
		return cmp.Or(nothingThere, usagef("name the archive: no log has one yet"))
	case r.opts.TakeOver:
		lines = append(lines, "The store that has written there so far is refused from now on, and must have stopped.")
		return confirm(r.cmd, strings.Join(lines, "\n")+"\nTake it over?")
	case r.opts.Sweep:
		return confirm(r.cmd, strings.Join(lines, "\n")+"\nSweep it?")
	}
	return nil
}

// checkNoOtherArchive refuses to sweep a new and empty place if a log has an archive, whose
// keys the sweep was probably meant for. A log's first archive can start with a sweep.
func (r *archiveRun) checkNoOtherArchive(ctx context.Context) error {
	var other string
	err := r.forTenants(ctx, func(ctx context.Context) error {
		registered, err := registrationsOf(ctx, r.log)
		if len(registered) > 0 {
			other = registered[0].Location
		}
		return err
	})
	if other == "" {
		return err
	}
	return fmt.Errorf("there is nothing to sweep at %s, and the log has an archive at %s; to start another, leave out --sweep",
		locationOf(r.named[0]), other)
}

// isNewArchive reports whether an archive is named that no tenant's log knows yet.
func (r *archiveRun) isNewArchive(ctx context.Context) bool {
	if len(r.named) == 0 {
		return false
	}
	tenants, _ := ledgerOf(r.log).Tenants(ctx) // the work that follows reports a failure
	return !slices.ContainsFunc(tenants, func(tenant string) bool {
		known, _ := knowsArchive(event.WithTenant(ctx, tenant), r.log, locationOf(r.named[0]))
		return known
	})
}

func knowsArchive(ctx context.Context, log *audit.Log, location string) (bool, error) {
	registered, err := registrationsOf(ctx, log)
	return slices.ContainsFunc(registered, func(r archiver.Registration) bool { return r.Location == location }), err
}

// forArchives calls do with each archive of each tenant, and goes on after a failure.
func (r *archiveRun) forArchives(ctx context.Context, do func(context.Context, *archiver.Archive) error) error {
	return r.forTenants(ctx, func(ctx context.Context) error {
		targets, err := r.openTargets(ctx)
		errs := []error{err}
		for _, target := range targets {
			errs = append(errs, archiveError(do(ctx, archiverOf(target))))
		}
		return errors.Join(errs...)
	})
}

// openTargets returns the archive that was named, or else the tenant's. Those of the
// original are left out if a copy has its own, unless they are to be taken over.
func (r *archiveRun) openTargets(ctx context.Context) ([]*archive.Archive, error) {
	if len(r.named) > 0 {
		return openArchives(ctx, r.log, r.named, archive.WithAge(r.age))
	}
	registered, err := registrationsOf(ctx, r.log)
	if err != nil {
		return nil, err
	}
	skipsTenant := r.opts.TakeOver && *r.allTenants
	if len(registered) == 0 && !skipsTenant {
		return nil, usagef("name the archive: the log of %s has none yet", tenantName(event.TenantFrom(ctx)))
	}
	if own := slices.DeleteFunc(slices.Clone(registered), isForeign); len(own) > 0 && !r.opts.TakeOver {
		registered = own
	}
	var stores []archive.Store
	for _, registration := range registered {
		store, err := openRegistered(ctx, registration)
		if err != nil {
			return nil, err
		}
		stores = append(stores, store)
	}
	return archivesIn(r.log, stores, archive.WithAge(r.age))
}

// forget has the logs that know an archive forget it, once all of them could be read.
func (r *archiveRun) forget(ctx context.Context, location, reason string) error {
	var tenants, lines []string
	err := r.forTenants(ctx, func(ctx context.Context) error {
		known, err := knowsArchive(ctx, r.log, location)
		if err != nil || !known {
			return err
		}
		tenants = append(tenants, event.TenantFrom(ctx))
		lines = append(lines, describeMoved(ctx, r.log))
		return nil
	})
	if err != nil {
		return err
	}
	if len(tenants) == 0 {
		return archiveError(errors.New("the log knows of no archive at " + location))
	}
	lines = append(lines, "Erasures will no longer reach the keys at "+location+".", "Forget that archive?")
	if err := confirm(r.cmd, strings.Join(lines, "\n")); err != nil {
		return err
	}
	var errs []error
	for _, tenant := range tenants {
		errs = append(errs, r.forgetFor(event.WithTenant(ctx, tenant), location, reason))
	}
	return errors.Join(errs...)
}

// describeMoved says how many of the tenant's records depend on an archive.
func describeMoved(ctx context.Context, log *audit.Log) string {
	tenant := event.TenantFrom(ctx)
	var moved uint64
	err := ledgerOf(log).View(ctx, tenant, func(v *ledger.View) (err error) {
		moved, err = archiver.CountMoved(v)
		return err
	})
	if err != nil { // a damaged log can still forget an archive
		return fmt.Sprintf("The log of %s may have records whose content is only in an archive: %v.", tenantName(tenant), err)
	}
	return fmt.Sprintf("The log of %s has %s whose content is only in an archive.", tenantName(tenant), countOf(moved, "record"))
}

func (r *archiveRun) forgetFor(ctx context.Context, location, reason string) error {
	tenant := event.TenantFrom(ctx)
	if err := archive.Forget(ctx, r.log, location, reason); err != nil {
		return err
	}
	if r.json {
		return printJSON(r.cmd.OutOrStdout(), map[string]any{"tenant": tenant, "location": location, "forgotten": true})
	}
	printLinef(r.cmd, "The log of %s no longer has an archive at %s.", tenantName(tenant), location)
	return nil
}

func archiveResultOf(tenant string, s archiver.Summary) archive.Result {
	return archive.Result{Tenant: tenant, Location: s.Location, Segments: s.Segments, Records: s.Records, Through: s.Through}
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
