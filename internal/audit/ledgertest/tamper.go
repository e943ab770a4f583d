package ledgertest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/pii"
)

// pos returns the pos of a record in the first or the second log of a store.
func pos(log, seq int64) int64 { return log*(merkle.MaxSize+1) + seq }

// A column is one of the store's. If it holds neither integers nor text, it holds bytes.
type column struct {
	table   string
	name    string
	integer bool
	text    bool
}

func (f *Fixture) columns() (columns []column) {
	f.eachRow(f.backend.Columns, nil, func(r sqldb.Row) {
		table := string(r.Bytes(0))
		kind := strings.ToLower(string(r.Bytes(2)))
		if strings.HasPrefix(table, "e11y_") {
			columns = append(columns, column{
				table:   table,
				name:    string(r.Bytes(1)),
				integer: strings.Contains(kind, "int"),
				text:    kind == "text",
			})
		}
	})
	return columns
}

// backUp copies every table, and returns what puts the copy back.
func (f *Fixture) backUp(name string) (restore func()) {
	var tables []string
	for _, c := range f.columns() {
		if !slices.Contains(tables, c.table) {
			tables = append(tables, c.table)
			f.Exec(fmt.Sprintf("CREATE TABLE %s_%s AS SELECT * FROM %[2]s", name, c.table))
		}
	}
	return func() {
		var script string
		for _, table := range tables {
			script += fmt.Sprintf("DELETE FROM %[2]s; INSERT INTO %[2]s SELECT * FROM %[1]s_%[2]s;", name, table)
		}
		f.Exec(script)
	}
}

// wantTampering fails the test unless verification finds tampering, at each of the records.
func (f *Fixture) wantTampering(what string, seqs []uint64, opts ...audit.VerifyOption) *audit.Report {
	f.t.Helper()
	report, err := f.Verify(context.Background(), opts...)
	check.ErrorIs(f.t, "Verify after "+what, err, audit.ErrTampered)
	for _, seq := range seqs {
		if !slices.ContainsFunc(report.Problems, func(p audit.Problem) bool { return p.First <= seq && seq <= p.Last }) {
			f.t.Errorf("Verify after %s found %v, want a problem at record %d", what, report.Problems, seq)
		}
	}
	return report
}

func testEachColumn(t *testing.T, f *Fixture) {
	ctx := t.Context()
	Must(f.Append(ctx, Event(ctx, Paid, Action{Key: "k"})))
	f.Fill(ctx, 2, 1024)
	Must(f.Checkpoint(ctx))
	vault := Must(audit.NewVault(f.Store, f.Ring))
	Must(vault.Put(ctx, pii.VaultEntry{Key: "k", Value: []byte("v"), Subject: "s", Expires: time.Now().Add(time.Hour)}))
	if f.Ledger().DB().HasOutbox() {
		tenant, sealed, err := f.Ledger().Stage(ctx, Must(ledger.InputOf(Numbered(ctx, 0))))
		check.NoError(t, "Stage", err)
		f.Exec(ledger.InsertStaged, tenant, sealed)
	}

	columns := f.columns()
	if len(columns) < 25 {
		t.Fatalf("found the columns %v, want at least 25", columns)
	}
	for _, c := range columns {
		// One says only in which order rows are drained, and the other is read at Open.
		isOutboxID := c.table == "e11y_outbox" && c.name == "id"
		if isOutboxID || c.table == "e11y_migrations" {
			continue
		}
		name := c.table + "." + c.name
		f.subtest(t, name, func(*testing.T) {
			original, altered := f.alteredValue(c)
			change := fmt.Sprintf("UPDATE %s SET %s = $2 WHERE %[2]s = $1", c.table, c.name)
			f.Exec(change, original, altered)
			defer f.Exec(change, altered, original)
			f.wantTampering("a change to "+name, nil)
		})
	}
	f.Intact(1025)
}

// alteredValue returns the greatest value in a column, and a slightly different one.
func (f *Fixture) alteredValue(c column) (original, altered any) {
	f.t.Helper()
	f.eachRow(fmt.Sprintf("SELECT %s FROM %s ORDER BY 1 DESC LIMIT 1", c.name, c.table), nil, func(r sqldb.Row) {
		switch {
		case c.integer:
			original = r.Int(0)
			altered = r.Int(0) + 1
		case c.text:
			original = string(r.Bytes(0))
			altered = string(r.Bytes(0)) + "x"
		default:
			b := r.Bytes(0)
			original = bytes.Clone(b)
			b[len(b)/2] ^= 1
			altered = b
		}
	})
	return original, altered
}

// recordTables are the tables that have one row for each record, with their columns after pos.
var recordTables = []struct{ name, columns string }{
	{name: "e11y_records", columns: "hashes, header, signature, body"},
	{name: "e11y_keys", columns: "wrapped"},
	{name: "e11y_entries", columns: "entry"},
}

// deleteRecord returns SQL that deletes the rows of a record.
func deleteRecord(at int64) (script string) {
	for _, table := range recordTables {
		script += fmt.Sprintf("DELETE FROM %s WHERE pos = %d;", table.name, at)
	}
	return script
}

// copyRecord returns SQL that puts a record of the backup named "good" in the place of another.
func copyRecord(from, to int64) string {
	script := deleteRecord(to)
	for _, table := range recordTables {
		script += fmt.Sprintf("INSERT INTO %[1]s SELECT %[2]d, %[3]s FROM good_%[1]s WHERE pos = %[4]d;",
			table.name, to, table.columns, from)
	}
	return script
}

// A tampering is a change to the store that testTampering fills, and what verification must make of it.
type tampering struct {
	name   string
	script string
	seqs   []uint64 // the records that must be blamed
	alone  bool     // no other record is blamed
}

func tamperings() []tampering {
	at5 := fmt.Sprint(" WHERE pos = ", pos(1, 5))
	bodyOf6 := fmt.Sprintf("(SELECT body FROM good_e11y_records WHERE pos = %d)", pos(1, 6))
	return []tampering{
		{name: "a deleted record", script: deleteRecord(pos(1, 5)), seqs: []uint64{5}, alone: true},
		{name: "a deleted first record", script: deleteRecord(pos(1, 1)), seqs: []uint64{1}, alone: true},
		{name: "a removed body", script: "UPDATE e11y_records SET body = NULL" + at5, seqs: []uint64{5}, alone: true},
		{
			name:   "a removed header",
			script: "UPDATE e11y_records SET header = NULL, signature = NULL, body = NULL" + at5,
			seqs:   []uint64{5},
			alone:  true,
		},
		{name: "a removed record key", script: "DELETE FROM e11y_keys" + at5, seqs: []uint64{5}, alone: true},
		{name: "a removed index entry", script: "DELETE FROM e11y_entries" + at5, seqs: []uint64{5}, alone: true},
		{name: "another's body", script: "UPDATE e11y_records SET body = " + bodyOf6 + at5, seqs: []uint64{5}, alone: true},
		{
			name:   "two records swapped",
			script: copyRecord(pos(1, 5), pos(1, 6)) + copyRecord(pos(1, 6), pos(1, 5)),
			seqs:   []uint64{5, 6},
		},
		{name: "a repeated record", script: copyRecord(pos(1, 4), pos(1, 5)), seqs: []uint64{5}},
		{name: "a record added at the end", script: copyRecord(pos(1, 4), pos(1, 13)), seqs: []uint64{13}, alone: true},
		{
			name:   "a record added far out",
			script: copyRecord(pos(1, 4), pos(1, merkle.MaxSize)),
			seqs:   []uint64{13, merkle.MaxSize},
		},
		{name: "a record added before the first", script: copyRecord(pos(1, 4), pos(1, 0))},
		{name: "a record outside any log", script: copyRecord(pos(1, 4), pos(9, 1))},
		{name: "another tenant's record", script: copyRecord(pos(2, 5), pos(1, 5)), seqs: []uint64{5}},
		{
			name:   "a record moved to another tenant",
			script: copyRecord(pos(1, 7), pos(2, 7)) + deleteRecord(pos(1, 7)),
			seqs:   []uint64{7},
			alone:  true,
		},
		{
			name:   "tenants swapped",
			script: "UPDATE e11y_logs SET tenant = 'x' WHERE log = 1; UPDATE e11y_logs SET tenant = '' WHERE log = 2",
		},
		{name: "a deleted identity", script: "DELETE FROM e11y_logs WHERE log = 2"},
		{name: "a forgotten idempotency key", script: "DELETE FROM e11y_once", seqs: []uint64{12}, alone: true},
		{
			name:   "a deleted checkpoint",
			script: fmt.Sprint("DELETE FROM e11y_checkpoints WHERE pos = ", pos(1, 8)),
			seqs:   []uint64{8},
			alone:  true,
		},
		{
			name:   "a cut that leaves the checkpoint",
			script: deleteRecord(pos(1, 12)) + "DELETE FROM e11y_once",
			seqs:   []uint64{12},
			alone:  true,
		},
	}
}

func testTampering(t *testing.T, f *Fixture) {
	ctx := t.Context()
	ids := f.Fill(ctx, 1, 8)
	Must(f.Checkpoint(ctx))
	f.Fill(ctx, 9, 3)
	Must(f.Append(ctx, Event(ctx, Paid, Action{Key: "k"})))
	Must(f.Checkpoint(ctx))
	f.Fill(event.WithTenant(ctx, "other"), 1, 6)
	restore := f.backUp("good")

	for _, test := range tamperings() {
		f.subtest(t, test.name, func(t *testing.T) {
			f.Exec(test.script)
			defer restore()
			report := f.wantTampering(test.name, test.seqs)
			for _, p := range report.Problems {
				if !test.alone {
					break
				}
				if p.First != test.seqs[0] || p.Last != p.First {
					t.Errorf("got the problem %q, want only record %d to be blamed", p, test.seqs[0])
				}
			}
			if slices.Contains(test.seqs, 5) { // reading it must fail too
				check.ErrorIs(t, "Get", errorOf(f.Get(ctx, ids[4].ID)), audit.ErrTampered)
				check.ErrorIs(t, "Page", errorOf(f.Page(ctx, audit.Query{}, "")), audit.ErrTampered)
			}
		})
	}
	f.Intact(18)
}

// cutAfter deletes all of a log after a pos.
func (f *Fixture) cutAfter(at int64) {
	for _, table := range []string{"records", "keys", "entries", "once", "checkpoints"} {
		f.Exec("DELETE FROM e11y_"+table+" WHERE pos > $1", at)
	}
}

func testRollback(t *testing.T, f *Fixture) {
	ctx := t.Context()
	restoreEmpty := f.backUp("empty")
	f.Fill(ctx, 1, 5)
	restoreOld := f.backUp("old")
	f.Fill(ctx, 6, 5)
	kept := audit.WithTrusted(Must(f.Checkpoint(ctx)))
	equal(t, "trusted", f.Intact(10, kept).Logs[0].Trusted, 10)

	f.cutAfter(pos(1, 8))
	f.wantTampering("a cut under the process that wrote the records", nil)
	f.Restart(func() { f.cutAfter(pos(1, 8)) })
	equal(t, "a cut log is valid by itself", f.Intact(8).Logs[0].Trusted, 0)
	f.wantTampering("a cut tail", []uint64{9, 10}, kept)

	f.Restart(restoreOld)
	f.wantTampering("an old copy", []uint64{6, 10}, kept)
	f.Fill(ctx, 6, 7)
	f.wantTampering("an old copy that has grown again", nil, kept)
	f.wantTampering("the same, from the checkpoint on", nil, kept, audit.WithOnlyNew())

	f.Restart(restoreEmpty)
	f.wantTampering("a deleted log", []uint64{1, 10}, kept)
	f.Fill(ctx, 1, 12)
	f.wantTampering("a new log in its place", nil, kept)
}

// A checkpoint would vouch to outsiders for whatever it covers.
func testNoCheckpointOverTampering(t *testing.T, f *Fixture) {
	ctx := t.Context()
	f.Fill(ctx, 1, 3)
	header := f.Select("SELECT header FROM e11y_records WHERE pos = $1", pos(1, 3))[0]
	altered := bytes.Replace(header, []byte("order.paid"), []byte("order.lost"), 1)
	f.Exec("UPDATE e11y_records SET header = $1 WHERE pos = $2", altered, pos(1, 3))
	equal(t, "appends go on", f.Fill(ctx, 4, 1)[0].Seq, 4)
	check.ErrorIs(t, "Checkpoint", errorOf(f.Checkpoint(ctx)), audit.ErrTampered)
	check.ErrorIs(t, "Close", f.Close(ctx), audit.ErrTampered)
}

func testOnlyNew(t *testing.T, f *Fixture) {
	ctx := t.Context()
	f.Fill(ctx, 1, 1000)
	from := []audit.VerifyOption{audit.WithTrusted(Must(f.Checkpoint(ctx))), audit.WithOnlyNew()}
	f.Intact(0, from...)
	f.Fill(ctx, 1001, 30)
	Must(f.Checkpoint(ctx))
	want := audit.LogReport{Size: 1030, From: 1001, Intact: 30, Sealed: 1030, Trusted: 1000}
	equal(t, "the report", f.Intact(30, from...).Logs[0], want)
	restore := f.backUp("whole")
	f.Exec("DELETE FROM e11y_records WHERE " + at(77))
	f.wantTampering("a deleted record before the checkpoint", []uint64{77}, from...)
	restore()

	f.Exec("DELETE FROM e11y_keys WHERE pos = $1", pos(1, 1001))
	f.wantTampering("a change after the checkpoint", []uint64{1001}, from...)
	f.Exec("DELETE FROM e11y_index")
	check.ErrorIs(t, "Page", errorOf(f.Page(ctx, audit.Query{Subject: "user-1"}, "")), audit.ErrTampered)
}

func testAlarm(t *testing.T, f *Fixture) {
	ctx := t.Context()
	f.Fill(ctx, 1, 4)
	wrappedKey := f.Select("SELECT wrapped FROM e11y_keys WHERE pos = $1", pos(1, 2))[0]
	alarms := make(chan *audit.Report, 1)
	alarm := func(r *audit.Report, err error) {
		if errors.Is(err, audit.ErrTampered) && len(alarms) == 0 {
			alarms <- r
		}
	}
	watcher, _ := f.Another(f.Ring, audit.WithFreeze(), audit.WithVerification(5*time.Millisecond, alarm))
	f.Exec("DELETE FROM e11y_keys WHERE pos = $1", pos(1, 2))
	equal(t, "the alarm", (<-alarms).Problems, []audit.Problem{{First: 2, Last: 2, Detail: "its record key is missing"}})
	check.NoError(t, "Close", watcher.Close(ctx))
	if got := watcher.Stats().VerificationErrors; got == 0 {
		t.Errorf("Stats().VerificationErrors = %d, want at least 1", got)
	}

	f.Exec("INSERT INTO e11y_keys VALUES ($1, $2)", pos(1, 2), wrappedKey)
	check.ErrorIs(t, "Remove", Remove(ctx, f.Log, record.Erase, 1), audit.ErrFrozen) // in another process, too
	check.NoError(t, "Unfreeze", f.Unfreeze(ctx, "restored from a backup"))
	check.NoError(t, "Remove", Remove(ctx, f.Log, record.Erase, 1))
	equal(t, "the log's own records", f.Seqs(ctx, audit.Query{Name: "e11y.audit.*frozen"}), []uint64{5, 6})
	f.Intact(6)
}
