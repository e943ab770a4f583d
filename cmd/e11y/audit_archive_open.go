package main

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"

	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/archive"
	"github.com/e11y-go/e11y/audit/archive/s3archive"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/archiver"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/period"
)

const archiveHelp = "An archive is a directory, or s3://BUCKET/PREFIX?lock=7y&mode=compliance&region=R&endpoint=URL,\n" +
	"where all after the bucket is optional. Credentials come from where the AWS SDK looks for them."

// openArchiveStore returns the store at a directory or an s3:// URL. Unless it
// is required, a directory need not exist yet.
func openArchiveStore(ctx context.Context, where string, required bool) (archive.Store, error) {
	if address, isS3 := strings.CutPrefix(where, "s3://"); isS3 {
		return openBucket(ctx, address)
	}
	if where == "" || strings.Contains(where, "://") {
		return nil, usagef("an archive must be a directory or an s3:// URL")
	}
	info, err := os.Stat(where)
	switch {
	case errors.Is(err, os.ErrNotExist) && !required:
		return archive.Dir(where), nil
	case err != nil:
		return nil, fmt.Errorf("the archive: %w", err)
	case !info.IsDir():
		return nil, fmt.Errorf("%s is a file; an archive is a directory", where)
	}
	return archive.Dir(where), nil
}

// openBucket returns the store at BUCKET/PREFIX?SETTINGS.
func openBucket(ctx context.Context, address string) (archive.Store, error) {
	path, query, _ := strings.Cut(address, "?")
	bucket, prefix, _ := strings.Cut(path, "/")
	settings, err := url.ParseQuery(query)
	if err != nil || bucket == "" || strings.ContainsAny(bucket, ":@") {
		return nil, usagef("write the bucket as s3://BUCKET/PREFIX?lock=7y, with no credentials")
	}
	opts, err := bucketOptions(prefix, settings)
	if err != nil {
		return nil, err
	}

	cfg, err := config.LoadDefaultConfig(ctx, config.WithRegion(settings.Get("region")), config.WithDefaultRegion("us-east-1"))
	if err != nil {
		return nil, err
	}
	client := s3.NewFromConfig(cfg, func(o *s3.Options) {
		if endpoint := settings.Get("endpoint"); endpoint != "" {
			o.BaseEndpoint = &endpoint
		}
		o.UsePathStyle = o.BaseEndpoint != nil // as most servers other than AWS want
	})
	return s3archive.New(ctx, client, bucket, opts...)
}

// bucketOptions checks the settings of an s3:// URL, and returns the options that they stand for.
func bucketOptions(prefix string, settings url.Values) ([]s3archive.Option, error) {
	opts := []s3archive.Option{s3archive.WithPrefix(prefix)}
	for name := range settings {
		value := settings.Get(name)
		forClient := name == "region" || name == "endpoint"
		isDefault := name == "mode" && value == "governance"
		if forClient || isDefault {
			continue
		}
		switch {
		case name == "lock":
			d, err := period.Parse(value)
			if err != nil {
				return nil, usagef("the archive's lock: %w", err)
			}
			opts = append(opts, s3archive.WithLock(d))
		case name == "mode" && value == "compliance":
			opts = append(opts, s3archive.WithLockMode(types.ObjectLockModeCompliance))
		default:
			return nil, usagef("a bucket's settings are lock, mode (governance or compliance), region and endpoint")
		}
	}
	return opts, nil
}

// registrationsOf returns the archives that the tenant's log knows of.
func registrationsOf(ctx context.Context, log *audit.Log) (registered []archiver.Registration, err error) {
	err = ledgerOf(log).View(ctx, event.TenantFrom(ctx), func(v *ledger.View) (err error) {
		registered, err = archiver.RegistrationsOf(v)
		return err
	})
	return registered, err
}

// openArchives returns the archives that were named, or else those that the tenant's log knows of.
// A copy of a store does without those of the original that it cannot reach.
func openArchives(ctx context.Context, log *audit.Log, locations []string, opts ...archive.Option) ([]*archive.Archive, error) {
	registered, err := registrationsOf(ctx, log)
	if err != nil {
		return nil, err
	}
	var stores []archive.Store
	for _, where := range locations {
		store, err := openArchiveStore(ctx, withKnownSettings(where, registered), false)
		if err != nil {
			return nil, err
		}
		stores = append(stores, store)
	}
	if len(locations) > 0 {
		return archivesIn(log, stores, opts...)
	}
	for _, r := range registered {
		store, err := openRegistered(ctx, r)
		if err == nil {
			stores = append(stores, store)
		} else if !r.Foreign {
			return nil, err
		}
	}
	return archivesIn(log, stores, opts...)
}

// withKnownSettings gives a bucket that is named without settings those that it had.
func withKnownSettings(where string, registered []archiver.Registration) string {
	for _, r := range registered {
		if r.Location == strings.TrimSuffix(where, "/") && r.Settings != "" {
			return where + "?" + r.Settings
		}
	}
	return where
}

// openRegistered returns the store of an archive that a log knows of.
func openRegistered(ctx context.Context, r archiver.Registration) (archive.Store, error) {
	store, err := openArchiveStore(ctx, withKnownSettings(r.Location, []archiver.Registration{r}), true)
	if err != nil {
		return nil, fmt.Errorf("%w\nThe log is archived there. "+
			"If it has moved, name the new place, and forget the old one with the archive verb's --forget", err)
	}
	return store, nil
}

func archivesIn(log *audit.Log, stores []archive.Store, opts ...archive.Option) ([]*archive.Archive, error) {
	var archives []*archive.Archive
	for _, store := range stores {
		a, err := archive.New(log, store, opts...)
		if err != nil {
			return nil, err
		}
		archives = append(archives, a)
	}
	return archives, nil
}

func archiverOf(a *archive.Archive) *archiver.Archive { return (*archiver.Handle)(a).Archive() }

// locationOf returns an archive as the log records it, without opening it.
func locationOf(where string) string {
	if !strings.HasPrefix(where, "s3://") {
		return archive.Dir(where).Location()
	}
	where, _, _ = strings.Cut(where, "?")
	return strings.TrimSuffix(where, "/")
}

// managerFlags holds the flags that name the places, besides the store, that a retention manager works on.
type managerFlags struct {
	archives    []string
	deadLetters []string
}

func (f *managerFlags) registerArchives(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar(&f.archives, "archive", nil,
		"a `directory` or s3:// URL, in place of the archives that the log knows of; may be repeated")
}

func (f *managerFlags) registerDeadLetters(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar(&f.deadLetters, "dead-letters", nil,
		"a `directory` of dead letters for erasure to clear; may be repeated (or E11Y_DEAD_LETTERS)")
}

// manager returns a manager of the tenant's log, its archives and the dead letters.
func (f *managerFlags) manager(ctx context.Context, log *audit.Log) (*retention.Manager, error) {
	archives, err := openArchives(ctx, log, f.archives)
	if err != nil {
		return nil, err
	}
	var opts []retention.Option
	for _, a := range archives {
		opts = append(opts, retention.WithArchive(a))
	}

	dirs := f.deadLetters
	if dir := os.Getenv("E11Y_DEAD_LETTERS"); dir != "" && len(dirs) == 0 {
		dirs = []string{dir}
	}
	for _, dir := range dirs {
		if _, err := os.Stat(dir); err != nil {
			return nil, fmt.Errorf("the dead letters: %w", err)
		}
		opts = append(opts, retention.WithDeadLetters(dir))
	}
	return retention.New(log, opts...)
}
