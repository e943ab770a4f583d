package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/postgres"
	"github.com/e11y-go/e11y/audit/sqlite"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
	"github.com/e11y-go/e11y/internal/termtext"
)

func auditCommand() *cobra.Command {
	a := new(auditFlags)
	cmd := groupCommand("audit", "Verify, query and prove an audit log, also while a service is writing it",
		a.queryCommand(), a.showCommand(), a.importCommand(),
		a.proveCommand(), a.verifyProofCommand(),
		a.retentionCommand(), a.holdCommand(),
		a.eraseCommand(), a.erasureCommand(), a.verifyErasureCommand(), a.exportSubjectCommand(),
		a.exportCommand(), a.verifyExportCommand(), a.evidenceCommand(), a.reportCommand(),
		a.profileCommand(), a.approvalCommand(),
	)
	cmd.AddCommand(a.verifyCommands()...)
	cmd.AddCommand(a.archiveCommands()...)
	cmd.Example = `  export E11Y_STORE=audit.db E11Y_KEYS=keys.json
  e11y audit verify
  e11y audit query --subject u-17`
	flags := cmd.PersistentFlags()
	flags.StringVar(&a.store, "store", "", storeUsage)
	flags.StringVar(&a.kept, "kept", "",
		"a `file` of checkpoints that were kept elsewhere; a log that does not continue them is refused (or E11Y_KEPT)")
	flags.BoolVar(&a.json, "json", false, jsonUsage)
	a.registerKeys(cmd)
	a.registerTenant(cmd,
		"the `tenant` whose log is meant; without it, verify covers every tenant and the others the default one")
	return cmd
}

// auditFlags holds the flags that every audit verb has.
type auditFlags struct {
	keyFlags
	store string
	kept  string
	json  bool
}

// A storeMode is what a verb may do to the store.
type storeMode int

const (
	readOnly        storeMode = iota
	mustExist                 // write to a store that exists
	createIfMissing           // write to the store, and create it if there is none
	dryRunCreate              // read the store, or an empty stand-in if there is none
)

// withLog opens the log, runs verb with the tenant in its context, and closes the log.
func (a *auditFlags) withLog(cmd *cobra.Command, mode storeMode, verb func(context.Context, *audit.Log) error) error {
	where := cmp.Or(a.store, os.Getenv("E11Y_STORE"))
	if where == "" {
		return usagef("name the store with --store or E11Y_STORE")
	}
	tenant, _ := a.chosenTenant(cmd)
	ctx := event.WithTenant(cmd.Context(), tenant)
	ring, err := a.loadRing(ctx)
	if err != nil {
		return err
	}

	var kept []audit.Checkpoint
	if file := cmp.Or(a.kept, os.Getenv("E11Y_KEPT")); file != "" {
		kept, err = parseFile(cmd, file, audit.ParseCheckpoints)
		if err != nil {
			return err
		}
	}

	store, err := openStore(ctx, where, mode)
	if mode == dryRunCreate && errors.Is(err, sqldb.ErrNoStore) {
		dir, dirErr := os.MkdirTemp("", "e11y-")
		if dirErr != nil {
			return dirErr
		}
		defer os.RemoveAll(dir) //nolint:errcheck // it holds an empty store
		store, err = sqlite.Open(dir + "/empty.db")
	}
	if err != nil {
		return err
	}

	report := func(err error) { fmt.Fprintln(cmd.ErrOrStderr(), "e11y:", termtext.Escape(err.Error())) }
	log, err := audit.Open(ctx, store, ring, audit.WithErrorHandler(report), audit.WithKeptCheckpoints(kept...))
	if err != nil {
		return err
	}
	err = a.checkTenant(ctx, cmd, log)
	if err == nil {
		err = explainRestored(ctx, cmd, log, kept, verb(ctx, log))
	}
	return errors.Join(err, log.Close(context.WithoutCancel(ctx)))
}

// openStore opens the SQLite file or the PostgreSQL database that where names.
func openStore(ctx context.Context, where string, mode storeMode) (audit.Store, error) {
	var sqliteOpts []sqlite.Option
	var postgresOpts []postgres.Option
	switch mode {
	case readOnly, dryRunCreate:
		sqliteOpts = append(sqliteOpts, sqlite.WithReadOnly())
		postgresOpts = append(postgresOpts, postgres.WithReadOnly())
	case mustExist:
		sqliteOpts = append(sqliteOpts, sqlite.WithMustExist())
		postgresOpts = append(postgresOpts, postgres.WithMustExist())
	}

	scheme, _, isURL := strings.Cut(where, "://")
	if scheme == "postgres" || scheme == "postgresql" {
		return postgres.Open(ctx, where, postgresOpts...)
	}
	if isURL || strings.Contains(where, "password=") { // an error must not echo these as a path
		return nil, usagef("--store must be a SQLite file or a postgres:// URL")
	}
	return sqlite.Open(where, sqliteOpts...)
}

func ledgerOf(log *audit.Log) *ledger.Log { return (*ledger.Handle)(log).Log() }
