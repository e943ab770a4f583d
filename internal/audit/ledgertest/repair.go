package ledgertest

import (
	"fmt"
	"strings"
	"testing"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/testutil/check"
)

var acceptAnyLoss = audit.WithLossAccepted(func([]string) bool { return true })

// A repairCase is damage to the store that testRepair fills, and what it takes to mend it.
type repairCase struct {
	name    string
	script  string
	changes []string // what a repair does, if nothing is lost
	lost    string   // or else a part of what it says is lost
	intact  int      // the records that are whole once that is given up, besides the repair's own
}

func repairCases() []repairCase {
	where := func(seq int64) string { return " WHERE " + at(seq) }
	fromWhole := func(table string) string {
		return fmt.Sprintf("DELETE FROM %[1]s%[2]s; INSERT INTO %[1]s SELECT * FROM whole_%[1]s%[2]s;", table, where(2))
	}
	return []repairCase{
		{name: "nothing", script: "DELETE FROM e11y_once WHERE 1 = 0"},
		{name: "every entry", script: "DELETE FROM e11y_entries", changes: []string{"index entries rebuilt: 14"}},
		{name: "an idempotency key", script: "DELETE FROM e11y_once", changes: []string{"index entries rebuilt: 1"}},
		{name: "the identity", script: "DELETE FROM e11y_logs", changes: []string{"identities rebuilt: 1"}},
		{
			name:    "hashes",
			script:  "UPDATE e11y_records SET hashes = (SELECT hashes FROM whole_e11y_records" + where(1) + ")",
			changes: []string{"hashes of the tree rebuilt: 13"},
		},
		{
			name:    "a checkpoint",
			script:  "DELETE FROM e11y_checkpoints" + where(8),
			changes: []string{"checkpoints signed again: 1"},
		},
		{
			name:    "an erased record put back",
			script:  fromWhole("e11y_records") + fromWhole("e11y_keys") + fromWhole("e11y_entries"),
			changes: []string{"records whose removed parts were removed again: 1"},
		},
		{
			name:    "a stray page",
			script:  "INSERT INTO e11y_index SELECT pos, wrapped FROM e11y_keys" + where(5),
			changes: []string{"stray rows deleted: 1"},
		},
		{name: "a key", script: "DELETE FROM e11y_keys" + where(5), lost: "record 5: its content", intact: 11},
		{name: "a row", script: deleteRecord(pos(1, 5)), lost: "record 5: its header", intact: 11},
		{name: "a hold's body", script: "UPDATE e11y_records SET body = NULL" + where(9), lost: "test.held", intact: 11},
		{name: "the last record", script: deleteRecord(pos(1, 14)), lost: "a history of 14 records", intact: 11},
		{name: "a record added far out", script: copyRecord(pos(1, 4), pos(1, 99)), lost: "3 rows after record 14", intact: 12},
	}
}

func testRepair(t *testing.T, f *Fixture) {
	ctx := t.Context()
	f.Fill(ctx, 1, 8)
	Must(f.Checkpoint(ctx))
	f.backUp("whole")
	f.hold("the hold")
	Must(f.Append(ctx, Event(ctx, Paid, Action{Key: "k"})))
	check.NoError(t, "Remove", Remove(ctx, f.Log, record.Erase, 2))
	check.NoError(t, "Remove", Remove(ctx, f.Log, record.Purge, 3))
	f.Fill(ctx, 13, 2)
	Must(f.Checkpoint(ctx))
	restore := f.backUp("good")

	for _, test := range repairCases() {
		f.subtest(t, test.name, func(t *testing.T) {
			f.Restart(func() { f.Exec(test.script) })
			defer f.Restart(restore)
			if test.lost != "" {
				f.checkLoss(t, &test)
				return
			}
			f.wantRepair(test.changes...)
			equal(t, "records of the repair", len(f.Seqs(ctx, audit.Query{Name: "e11y.audit.repair.*"})), len(test.changes))
			equal(t, "the holds", Must(f.holds()), []string{"the hold"})
			f.Intact(12 + len(test.changes))
		})
	}
}

// checkLoss checks that a loss is given up only when that is accepted.
func (f *Fixture) checkLoss(t *testing.T, test *repairCase) {
	ctx := t.Context()
	before := f.Dump()
	result, err := f.Repair(ctx, "a test")
	check.ErrorIs(t, "Repair", err, audit.ErrTampered)
	check.Contains(t, "what is lost", strings.Join(result.Lost, "\n"), test.lost)
	f.wantUnchanged(before)

	result, err = f.Repair(ctx, "a test", acceptAnyLoss)
	check.NoError(t, "Repair with the loss accepted", err)
	check.Contains(t, "what was given up", strings.Join(result.GivenUp, "\n"), test.lost)
	own := f.Seqs(ctx, audit.Query{Name: "e11y.audit.repair.*"})
	own = append(own, f.Seqs(ctx, audit.Query{Name: "e11y.audit.retention.lost"})...)
	f.Intact(test.intact + len(own))
	check.NoError(t, "a removal afterwards", Remove(ctx, f.Log, record.Purge, 1))
}

// A process that saw the lost records goes on once an operator has given them up, and not before.
func testLossUnderAWriter(t *testing.T, f *Fixture) {
	ctx := t.Context()
	f.Fill(ctx, 1, 5)
	Must(f.Checkpoint(ctx))
	f.cutAfter(pos(1, 3))
	check.ErrorIs(t, "Append", errorOf(f.Append(ctx, Numbered(ctx, 6))), audit.ErrTampered)

	operator, _ := f.Another(f.Ring)
	check.NoError(t, "Repair", errorOf(operator.Repair(ctx, "a failover", acceptAnyLoss)))
	accepted := f.Fill(ctx, 6, 1)[0].Seq
	f.Intact(int(accepted))

	// That acceptance does not cover a later cut.
	f.cutAfter(pos(1, int64(accepted)-1))
	check.ErrorIs(t, "Append", errorOf(f.Append(ctx, Numbered(ctx, 7))), audit.ErrTampered)
}

func testRestoreMends(t *testing.T, f *Fixture) {
	ctx := t.Context()
	f.Fill(ctx, 1, 12)
	kept := audit.WithTrusted(Must(f.Checkpoint(ctx)))
	archive := f.segments()[0]
	f.cutAfter(pos(1, 9))
	f.Exec("DELETE FROM e11y_keys WHERE " + at(7))
	check.ErrorIs(t, "Append", errorOf(f.Append(ctx, Numbered(ctx, 13))), audit.ErrTampered)

	check.NoError(t, "restore", f.restore(archive))
	f.Fill(ctx, 13, 1)
	f.Intact(13, kept)
}

func testRepairOfAnArchival(t *testing.T, f *Fixture) {
	ctx := t.Context()
	f.Fill(ctx, 1, 3)
	Must(f.Checkpoint(ctx))
	check.NoError(t, "Remove", Remove(ctx, f.Log, record.Archive, 1, 2))
	f.Restart(func() { f.Exec("DELETE FROM e11y_entries WHERE " + at(4)) })
	f.wantRepair("index entries rebuilt: 1")

	f.Restart(func() { f.Exec("DELETE FROM e11y_keys WHERE " + at(4)) })
	result, err := f.Repair(ctx, "a test", acceptAnyLoss)
	check.NoError(t, "Repair", err)
	equal(t, "what was given up", result.GivenUp, []string{
		"record 4: the content of this e11y.audit.retention.test is missing or was altered",
	})
}
