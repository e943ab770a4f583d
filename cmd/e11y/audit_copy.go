package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/internal/audit/archiver"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

func (a *auditFlags) copyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "copy DESTINATION",
		Short: "Copy the whole store to a new one: a backup, a drill, or a move between SQLite and PostgreSQL",
		Args:  cobra.ExactArgs(1),
		Long: `Copy one snapshot of the whole store, and verify it. The store is only read, and a service may go on writing.
DESTINATION is a SQLite file or a postgres:// URL, with no store or an empty one. It gets all or nothing.

The copy writes to none of the original's archives until "e11y audit archive --take-over".
A release that lacks this verb cannot tell it from the original, and would write to them.`,
		Example: "  e11y audit copy backup.db --store audit.db --keys keys.json\n" +
			"  e11y audit copy postgres://owner@db.internal/shop --store audit.db --keys keys.json",
	}
	skipStaged := cmd.Flags().Bool("skip-staged", false,
		"from PostgreSQL to SQLite, which has no outbox: leave out the events that are staged and not yet in the log")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if cmd.Flags().Changed("tenant") {
			return usagef("a copy has every tenant; leave --tenant out")
		}
		return a.withLog(cmd, readOnly, func(ctx context.Context, log *audit.Log) error {
			bar := newProgressBar(cmd, "copying")
			opts := ledger.CopyOptions{SkipStaged: *skipStaged, NeedsMark: mayHaveArchive, Progress: bar.show}
			var copied ledger.Copied
			err := withDestination(ctx, args[0], func(to audit.Store) (err error) {
				copied, err = ledgerOf(log).Copy(ctx, sqldb.Of(to), opts)
				return err
			})
			bar.clear()
			if errors.Is(err, ledger.ErrStaged) {
				return fmt.Errorf("%w; let the service drain them and copy again, or leave them out with --skip-staged", err)
			}
			if err != nil {
				return err
			}
			err = a.printCopied(cmd, &copied)
			if copied.Marked > 0 {
				printCopyNotice(cmd, args[0])
				printNotef(cmd, "Run no earlier release of e11y on the copy: it would write to the original's archives.")
			}
			return err
		})
	}
	return cmd
}

// mayHaveArchive reports whether a log has an archive, or is too damaged to say.
func mayHaveArchive(v *ledger.View) bool {
	registered, err := archiver.RegistrationsOf(v)
	return err != nil || len(registered) > 0
}

// sqliteSuffixes end the names of the files that are a part of a SQLite database.
var sqliteSuffixes = []string{"-wal", "-shm", "-journal"}

// withDestination opens the store at where, creating it if need be, calls fill and closes it.
func withDestination(ctx context.Context, where string, fill func(audit.Store) error) error {
	isURL := strings.HasPrefix(where, "postgres://") || strings.HasPrefix(where, "postgresql://")
	if isURL {
		return fillStore(ctx, where, fill)
	}
	if where == "" || strings.Contains(where, "://") || strings.Contains(where, "password=") {
		return usagef("the destination must be a SQLite file or a postgres:// URL")
	}
	if slices.ContainsFunc(sqliteSuffixes, func(suffix string) bool { return strings.HasSuffix(where, suffix) }) {
		return usagef("SQLite uses names such as %s for a part of another store; choose one that ends in .db", where)
	}
	_, err := os.Lstat(where)
	if errors.Is(err, fs.ErrNotExist) {
		return fillNewFile(ctx, where, fill)
	}
	return fillStore(ctx, where, fill)
}

func fillStore(ctx context.Context, where string, fill func(audit.Store) error) error {
	store, err := openStore(ctx, where, createIfMissing)
	if err != nil {
		return err
	}
	err = fill(store)
	return errors.Join(err, store.Close())
}

// fillNewFile fills a store in a directory beside path, and only then gives it that name.
func fillNewFile(ctx context.Context, path string, fill func(audit.Store) error) (err error) {
	for _, suffix := range sqliteSuffixes {
		if _, err := os.Lstat(path + suffix); err == nil {
			return fmt.Errorf("%s is left of an earlier store, and would damage the copy; choose another name", path+suffix)
		}
	}
	dir, err := os.MkdirTemp(filepath.Dir(path), filepath.Base(path)+".partial-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()

	partial := filepath.Join(dir, "partial")
	err = fillStore(ctx, partial, func(to audit.Store) error {
		if err := fill(to); err != nil {
			return err
		}
		// Closing does the same, but keeps quiet if the disk is full.
		return sqldb.Of(to).Scrub(ctx)
	})
	if err != nil {
		return err
	}
	return renameToNew(partial, path)
}

// renameToNew gives a file a name that nothing has, durably.
func renameToNew(from, to string) error {
	err := os.Link(from, to) // unlike a rename, it replaces nothing
	if err != nil {
		if _, statErr := os.Lstat(to); statErr == nil {
			return fmt.Errorf("%s was created meanwhile, and was left as it is", to)
		}
		err = os.Rename(from, to) // not every file system has links
	}
	if dir, openErr := os.Open(filepath.Dir(to)); openErr == nil {
		_ = dir.Sync() // not every system can sync a directory
		_ = dir.Close()
	}
	return err
}

func (a *auditFlags) printCopied(cmd *cobra.Command, c *ledger.Copied) error {
	var records uint64
	for _, log := range c.Logs {
		records += log.Size
	}
	if a.json {
		return printJSON(cmd.OutOrStdout(), map[string]any{
			"tenants": len(c.Logs), "records": records, "staged": c.Staged, "staged_skipped": c.Skipped,
		})
	}
	printLinef(cmd, "Copied and verified %s of %s.", countOf(records, "record"), countOf(len(c.Logs), "tenant"))
	if c.Staged > 0 {
		printLinef(cmd, "Copied %s too.", countOf(c.Staged, "staged event"))
	}
	if c.Skipped > 0 {
		printLinef(cmd, "Left out: %s.", countOf(c.Skipped, "staged event"))
	}
	return nil
}
