//go:build unix

package main

import (
	"context"
	"testing"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/postgres"
	"github.com/e11y-go/e11y/internal/audit/archivertest"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/ledgertest"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/internal/testutil/pgtest"
)

func TestCopyWithPostgreSQL(t *testing.T) {
	server := pgtest.Start(t)
	pg := server.Backend(func(url string) (audit.Store, error) { return postgres.Open(context.Background(), url) })
	t.Run("from SQLite", func(t *testing.T) { testCopy(t, archivertest.SQLite, pg) })
	t.Run("to SQLite", func(t *testing.T) { testCopy(t, pg, archivertest.SQLite) })
	t.Run("within PostgreSQL", func(t *testing.T) { testCopy(t, pg, pg) })
	t.Run("snapshot", func(t *testing.T) { testSnapshot(t, pg, pg) })
	t.Run("staged events", func(t *testing.T) { testCopyOfStaged(t, pg) })
	t.Run("rows copied by other means", func(t *testing.T) { testDumpedRows(t, server) })
}

func testCopyOfStaged(t *testing.T, pg ledgertest.Backend) {
	f := ledgertest.New(t, pg)
	t.Chdir(t.TempDir())
	stage := func(n int) {
		in := ledgertest.Must(ledger.InputOf(ledgertest.Numbered(t.Context(), n)))
		tenant, sealed, err := f.Ledger().Stage(t.Context(), in)
		check.NoError(t, "Stage", err)
		f.Exec(ledger.InsertStaged, tenant, sealed)
	}
	f.Fill(t.Context(), 1, 2)
	stage(3)
	flags := " --keys " + f.KeyFile + " --store " + f.Location
	runLine(t, "audit copy new.db"+flags, exitFailed, "--skip-staged")
	checkAbsent(t, "new.db")
	runLine(t, "audit copy new.db --skip-staged"+flags, 0, "Left out: 1 staged event")

	dest := pg.New(t)
	runLine(t, "audit copy "+dest+" --json"+flags, 0, `"staged":1`)
	f.Location = dest
	f.Reopen()
	stage(4)
	check.Equal(t, "events drained in the copy", ledgertest.Must(f.Drain(t.Context())), 2)
	f.Intact(4)
}

// testDumpedRows copies every row to another schema, as pg_dump would.
func testDumpedRows(t *testing.T, server *pgtest.Server) {
	inAuditDir(t)
	original := server.NewSchema(t)
	dump := server.NewSchema(t)
	t.Setenv("E11Y_STORE", server.URL("postgres", original))
	runLine(t, "audit import history.gz", 0)
	runLine(t, "audit archive cold", 0)

	check.NoError(t, "Close", ledgertest.Must(postgres.Open(t.Context(), server.URL("postgres", dump))).Close())
	for _, table := range []string{"logs", "records", "keys", "entries", "once", "checkpoints", "vault"} {
		statement := "INSERT INTO e11y_" + table + " SELECT * FROM " + original + ".e11y_" + table
		check.NoError(t, statement, pgtest.Exec(server.URL("postgres", dump), statement))
	}
	runLine(t, "audit archive cold --store "+server.URL("postgres", dump), exitFailed, "--take-over")

	// The original is the owner under another name, and for a role that may not read which cluster this is.
	setUp := "ALTER SCHEMA " + original + " RENAME TO renamed; CREATE ROLE keeper LOGIN; " +
		"REVOKE EXECUTE ON FUNCTION pg_control_system() FROM PUBLIC; " + postgres.MaintenanceSQL("keeper")
	check.NoError(t, "renaming", pgtest.Exec(server.URL("postgres", original+",renamed"), setUp))
	runLine(t, "audit archive cold --store "+server.URL("keeper", "renamed"), 0)
}
