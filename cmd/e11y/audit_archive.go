package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/spf13/cobra"

	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/archive"
	"github.com/e11y-go/e11y/audit/archive/s3archive"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/cold"
	"github.com/e11y-go/e11y/internal/ledger"
	"github.com/e11y-go/e11y/internal/period"
	"github.com/e11y-go/e11y/internal/termtext"
	"github.com/e11y-go/e11y/keys"
)

const archiveHelp = "An archive is a directory, or s3://BUCKET/PREFIX?lock=7y&mode=compliance&region=R&endpoint=URL,\n" +
	"where all after the bucket is optional. Credentials come from where the AWS SDK looks for them."

// openArchiveStore returns the store at a directory or an s3:// URL.
func openArchiveStore(ctx context.Context, where string, mustExist bool) (archive.Store, error) {
	rest, isS3 := strings.CutPrefix(where, "s3://")
	if !isS3 {
		if where == "" || strings.Contains(where, "://") {
			return nil, usagef("an archive must be a directory or an s3:// URL")
		}
		switch info, err := os.Stat(where); {
		case err == nil && !info.IsDir():
			return nil, fmt.Errorf("%s is a file; an archive is a directory", where)
		case err != nil && (mustExist || !errors.Is(err, os.ErrNotExist)):
			return nil, fmt.Errorf("the archive: %w", err)
		}
		return archive.Dir(where), nil
	}
	rest, query, _ := strings.Cut(rest, "?")
	bucket, prefix, _ := strings.Cut(rest, "/")
	settings, err := url.ParseQuery(query)
	if err != nil || bucket == "" || strings.ContainsAny(bucket, ":@") {
		return nil, usagef("write the bucket as s3://BUCKET/PREFIX?lock=7y, with no credentials")
	}
	opts := []s3archive.Option{s3archive.WithPrefix(prefix)}
	for name := range settings {
		switch value := settings.Get(name); {
		case name == "lock":
			d, err := period.Parse(value)
			if err != nil {
				return nil, usagef("the archive's lock: %w", err)
			}
			opts = append(opts, s3archive.WithLock(d))
		case name == "mode" && value == "compliance":
			opts = append(opts, s3archive.WithLockMode(types.ObjectLockModeCompliance))
		case name != "region" && name != "endpoint" && (name != "mode" || value != "governance"):
			return nil, usagef("a bucket's settings are lock, mode (governance or compliance), region and endpoint")
		}
	}
	cfg, err := config.LoadDefaultConfig(ctx, config.WithRegion(settings.Get("region")), config.WithDefaultRegion("us-east-1"))
	if err != nil {
		return nil, err
	}
	return s3archive.New(ctx, s3.NewFromConfig(cfg, func(o *s3.Options) {
		if endpoint := settings.Get("endpoint"); endpoint != "" {
			o.BaseEndpoint = &endpoint
		}
		o.UsePathStyle = o.BaseEndpoint != nil // as most other servers want
	}), bucket, opts...)
}

// openArchives returns the archives that were named, or else those that the tenant's log knows of.
func openArchives(ctx context.Context, log *audit.Log, named []string, opts ...archive.Option) (all []*archive.Archive, err error) {
	var sites []cold.Site
	err = (*ledger.Handle)(log).Log().View(ctx, event.TenantFrom(ctx), func(v *ledger.View) (err error) {
		sites, err = cold.SitesOf(v)
		return err
	})
	if err != nil {
		return nil, err
	}
	recorded, settings := len(named) == 0, map[string]string{}
	for _, site := range sites {
		if settings[site.Location] = site.Settings; recorded {
			named = append(named, site.Location)
		}
	}
	for _, where := range named {
		// A bucket that is named without settings keeps those that it had.
		if known := settings[strings.TrimSuffix(where, "/")]; known != "" {
			where += "?" + known
		}
		store, err := openArchiveStore(ctx, where, recorded)
		if err != nil && recorded {
			err = fmt.Errorf("%w\nThe log is archived there. If it has moved, name the new place, and run `e11y audit archive --forget` on the old", err)
		}
		if err != nil {
			return nil, err
		}
		a, err := archive.New(log, store, opts...)
		if err != nil {
			return nil, err
		}
		all = append(all, a)
	}
	return all, nil
}

// allTenantsFlag adds --all-tenants, and returns what runs a verb for the chosen tenants.
func allTenantsFlag(cmd *cobra.Command) func(context.Context, *audit.Log, func(context.Context) error) error {
	all := cmd.Flags().Bool("all-tenants", false, "do so for every tenant")
	return func(ctx context.Context, log *audit.Log, verb func(context.Context) error) error {
		if !*all {
			return verb(ctx)
		} else if cmd.Flags().Changed("tenant") {
			return usagef("give --tenant or --all-tenants, not both")
		}
		tenants, err := (*ledger.Handle)(log).Log().Tenants(ctx)
		for _, tenant := range tenants {
			if failed := verb(event.WithTenant(ctx, tenant)); failed != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", tenantName(tenant), failed))
			}
		}
		return err
	}
}

// sayf prints a line in which text from the log or the user cannot act on the terminal.
func sayf(cmd *cobra.Command, format string, args ...any) {
	fmt.Fprintln(cmd.OutOrStdout(), termtext.Escape(fmt.Sprintf(format, args...)))
}

// periodFlag returns the value of a flag such as --grace 30d, which is 0 if it was not given.
func periodFlag(cmd *cobra.Command, name string) (time.Duration, error) {
	if !cmd.Flags().Changed(name) {
		return 0, nil
	}
	d, err := period.Parse(cmd.Flags().Lookup(name).Value.String())
	if err != nil {
		return 0, usagef("--%s: %w", name, err)
	}
	return d, nil
}

func (a *auditFlags) archiveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "archive [ARCHIVE]", Short: "Copy the log's segments to a directory or to S3, and read them back", Args: cobra.MaximumNArgs(1),
		Long: "Copy the log's segments to an archive, and read them back. Nothing leaves the store.\n" +
			"Without ARCHIVE, those that the log already has are brought up to date.\n\n" + archiveHelp,
		Example: "  e11y audit archive /mnt/archive --all-tenants\n  e11y audit archive 's3://audit/prod?lock=7y' --older-than 30d",
	}
	forTenants := allTenantsFlag(cmd)
	cmd.Flags().String("older-than", "", "only segments of this `age`, such as 30d")
	sweep := cmd.Flags().Bool("sweep", false, "after the archive was put back from a backup: write what it lacks, and destroy every erased key again")
	forget := cmd.Flags().Bool("forget", false, "record that ARCHIVE was moved or destroyed, so that erasure stops asking for it")
	reason := cmd.Flags().String("reason", "", "why it is forgotten; it is recorded with your user name")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		age, err := periodFlag(cmd, "older-than")
		if err != nil {
			return err
		} else if *forget && (len(args) == 0 || strings.TrimSpace(*reason) == "") {
			return usagef("--forget needs the archive, and --reason")
		}
		return a.with(cmd, writing, func(ctx context.Context, log *audit.Log) error {
			return forTenants(asOperator(ctx), log, func(ctx context.Context) error {
				if *forget {
					return archive.Forget(ctx, log, locationOf(args[0]), *reason)
				}
				archives, err := openArchives(ctx, log, args, archive.WithAge(age))
				if err == nil && len(archives) == 0 {
					return usagef("name the archive: the log of %s has none yet", tenantName(event.TenantFrom(ctx)))
				}
				for _, to := range archives {
					copyTo := to.Sync
					if *sweep {
						copyTo = to.Sweep
					}
					result, failed := copyTo(ctx)
					if err = errors.Join(err, failed); failed == nil {
						err = errors.Join(err, a.printCopied(cmd, "Archived", result))
					}
				}
				return err
			})
		})
	}
	return cmd
}

// locationOf returns an archive as the log spells it, without opening it.
func locationOf(where string) string {
	if !strings.HasPrefix(where, "s3://") {
		return archive.Dir(where).Location()
	}
	where, _, _ = strings.Cut(where, "?")
	return strings.TrimSuffix(where, "/")
}

func (a *auditFlags) printCopied(cmd *cobra.Command, done string, r archive.Result) error {
	if a.json {
		return printJSON(cmd.OutOrStdout(), r)
	}
	sayf(cmd, "%s %s of %s, in %s. The archive has %s.",
		done, counted(r.Records, "record"), tenantName(r.Tenant), counted(r.Segments, "segment"), counted(r.Through, "record"))
	return nil
}

// archivedTenants returns the tenant that the user chose, or none for all.
func (a *auditFlags) archivedTenants(cmd *cobra.Command) []string {
	if tenant, chosen := a.chosenTenant(cmd); chosen {
		return []string{tenant}
	}
	return nil
}

func (a *auditFlags) restoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "restore ARCHIVE", Short: "Make the log anew from an archive, or bring back the records that were moved there", Args: cobra.ExactArgs(1),
		Long: "Make the log anew from an archive, or bring back the records that were moved there.\n" +
			"Without --tenant it covers every tenant. What was erased or purged stays so.\n\n" + archiveHelp,
		Example: "  e11y audit restore /mnt/archive --store new.db --keys keys.json",
	}
	reason := cmd.Flags().String("reason", "restored by the operator", "why; it is recorded with your user name")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		store, err := openArchiveStore(cmd.Context(), args[0], true)
		if err != nil {
			return err
		}
		return a.with(cmd, creating, func(ctx context.Context, log *audit.Log) error {
			from, err := archive.New(log, store)
			if err != nil {
				return err
			}
			results, err := from.Restore(asOperator(ctx), *reason, a.archivedTenants(cmd)...)
			for _, r := range results {
				err = errors.Join(err, a.printCopied(cmd, "Restored", r))
			}
			return err
		})
	}
	return cmd
}

func (a *auditFlags) verifyArchiveCommand() *cobra.Command {
	return &cobra.Command{
		Use: "verify-archive ARCHIVE", Short: "Check every byte of an archive, with the keyring and no store", Args: cobra.ExactArgs(1),
		Long: "Check every byte of an archive, with the keyring and no store. Without --tenant it covers every tenant.\n\n" + archiveHelp,
		RunE: func(cmd *cobra.Command, args []string) error {
			ctx, keyFile := cmd.Context(), cmp.Or(a.keys, os.Getenv("E11Y_KEYS"))
			if keyFile == "" {
				return usagef("name the keyring with --keys or E11Y_KEYS")
			}
			ring, err := keys.LoadContext(ctx, keyFile, a.kms.option())
			if err != nil {
				return err
			}
			store, err := openArchiveStore(ctx, args[0], true)
			if err != nil {
				return err
			}
			reports, err := archive.Verify(ctx, store, ring, a.archivedTenants(cmd)...)
			for _, r := range reports {
				if a.json {
					err = errors.Join(err, printJSON(cmd.OutOrStdout(), r))
				} else {
					printArchiveReport(cmd, r)
				}
			}
			return err
		},
	}
}

func printArchiveReport(cmd *cobra.Command, r archive.Report) {
	if len(r.Problems) > 0 {
		sayf(cmd, "FAILED: the archive of %s has %s.", tenantName(r.Tenant), counted(len(r.Problems), "problem"))
		for _, problem := range r.Problems {
			sayf(cmd, "  %s", problem)
		}
		return
	}
	sayf(cmd, "The archive of %s has %s in %s.", tenantName(r.Tenant), counted(r.Records, "record"), counted(r.Segments, "segment"))
	sayf(cmd, "  Proven:     none was changed, forged, reordered or taken out, and %d can be decrypted.", r.Records-r.Destroyed)
	if r.Destroyed > 0 {
		sayf(cmd, "  Proven:     the keys of the other %d are gone, as signed records say they should be.", r.Destroyed)
	}
	sayf(cmd, "  Not proven: that no segment was taken off the end.")
	if r.Unfinished {
		sayf(cmd, "  Unfinished: the last segment has no manifest. `e11y audit archive` finishes it.")
	}
}
