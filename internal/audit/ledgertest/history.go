package ledgertest

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/keys"
)

// These tests put back rows that were valid once, or are valid on a branch that was cut off.

// hold adds a standing record.
func (f *Fixture) hold(reason string) {
	f.t.Helper()
	ctx := context.Background()
	err := f.Ledger().Update(ctx, "", func(tx *ledger.Tx) error {
		_, err := standingRecord.Add(ctx, tx, reasonPayload{Reason: reason})
		return err
	})
	check.NoError(f.t, "adding a standing record", err)
}

// holds returns the reasons of the records that hold has added.
func (f *Fixture) holds() (reasons []string, err error) {
	err = f.Ledger().View(context.Background(), "", func(v *ledger.View) error {
		records, err := v.Standing()
		for _, r := range records {
			if r.Header.Name == standingRecord.Name() {
				reasons = append(reasons, Must(r.Roles()).Reason)
			}
		}
		return err
	})
	return reasons, err
}

// branch lets a process go on from the present store, keeps its tables under the name "branch", and goes back.
func (f *Fixture) branch(goOn func()) {
	goBack := f.backUp("fork")
	goOn()
	f.backUp("branch")
	f.Restart(goBack)
}

// putBack replaces the rows of some tables that meet a SQL condition with those of a backup.
func (f *Fixture) putBack(backup, condition string, tables ...string) {
	const script = "DELETE FROM e11y_%[2]s WHERE %[3]s; INSERT INTO e11y_%[2]s SELECT * FROM %[1]s_e11y_%[2]s WHERE %[3]s"
	for _, table := range tables {
		f.Exec(fmt.Sprintf(script, backup, table, condition))
	}
}

func at(seq int64) string { return fmt.Sprint("pos = ", pos(1, seq)) }

func (f *Fixture) wantRepair(want ...string) {
	f.t.Helper()
	result, err := f.Repair(context.Background(), "a test")
	check.NoError(f.t, "Repair", err)
	equal(f.t, "what Repair changed", result.Changes, want)
}

func testBranchEntryAtTheHead(t *testing.T, f *Fixture) {
	ctx := t.Context()
	f.Fill(ctx, 1, 2)
	f.branch(func() { f.Fill(ctx, 3, 2) })
	f.hold("the hold")
	f.Fill(ctx, 4, 1)
	f.backUp("real")

	f.Restart(func() { f.putBack("branch", at(4), "entries") })
	f.Fill(ctx, 5, 1)
	f.putBack("real", at(4), "entries")
	equal(t, "the holds", Must(f.holds()), []string{"the hold"})
	f.Intact(5)
}

func testRowAwayWhileIndexing(t *testing.T, f *Fixture) {
	ctx := t.Context()
	f.Fill(ctx, 1, 1023)
	f.backUp("whole")
	f.Exec("DELETE FROM e11y_entries WHERE " + at(7))
	f.Fill(ctx, 1024, 1000)
	f.putBack("whole", at(7), "entries")
	equal(t, "found after all", f.Seqs(ctx, audit.Query{Subject: "user-7"}), []uint64{7, 507, 1007, 1507, 2007})
	f.Intact(2023)

	f.backUp("later")
	f.Exec("DELETE FROM e11y_records WHERE " + at(1507))
	f.Fill(ctx, 2024, 25)
	check.ErrorContains(t, "Reported", f.Reported(), "records 1025 to 2048 have no index")
	f.putBack("later", at(1507), "records")
	check.ErrorIs(t, "Page", errorOf(f.Page(ctx, audit.Query{Subject: "user-7"}, "")), audit.ErrTampered)
	f.wantRepair("runs of the index rebuilt: 1")
	equal(t, "found after the repair", f.Seqs(ctx, audit.Query{Subject: "user-7"}), []uint64{7, 507, 1007, 1507, 2007})
}

func testBranchIndex(t *testing.T, f *Fixture) {
	ctx := t.Context()
	f.Fill(ctx, 1, 1024)
	// Both histories have the same first run, and only the branch has erased from it.
	f.branch(func() { check.NoError(t, "Remove", Remove(ctx, f.Log, record.Erase, 7)) })
	f.Fill(ctx, 1025, 1)
	f.Restart(func() { f.putBack("branch", "1 = 1", "index", "vault") })
	check.ErrorIs(t, "Page", errorOf(f.Page(ctx, audit.Query{Subject: "user-7"}, "")), audit.ErrTampered)
	f.wantRepair("runs of the index rebuilt: 1")

	// As in a store of the first release, which has no bindings.
	f.Restart(func() { f.Exec("DELETE FROM e11y_vault") })
	equal(t, "found with no binding", f.Seqs(ctx, audit.Query{Subject: "user-7"}), []uint64{7, 507, 1007})
	equal(t, "bindings afterwards", len(f.Select("SELECT slot FROM e11y_vault")), 1)
}

func testOlderRows(t *testing.T, f *Fixture) {
	ctx := t.Context()
	results := f.Fill(ctx, 1, 6)
	Must(f.Checkpoint(ctx))
	archive := f.segments()[0]
	f.backUp("whole")
	f.branch(func() {
		f.Fill(ctx, 100, 2)
		Must(f.Checkpoint(ctx))
		check.NoError(t, "Remove", Remove(ctx, f.Log, record.Archive, 8))
		check.NoError(t, "Remove", Remove(ctx, f.Log, record.Erase, 4))
	})
	results = append(results, f.Fill(ctx, 7, 2)...)
	Must(f.Checkpoint(ctx))
	check.NoError(t, "Remove", Remove(ctx, f.Log, record.Erase, 1))
	check.NoError(t, "Remove", Remove(ctx, f.Log, record.Archive, 2, 8))
	f.backUp("archived")
	check.NoError(t, "restore", f.restore(archive))
	check.NoError(t, "FinishRestore", f.Ledger().FinishRestore(ctx, "", 7, 6))
	restore := f.backUp("real")

	all := []string{"records", "keys", "entries"}
	tests := []struct {
		name, backup string
		seq          int64
		tables       []string
	}{
		{name: "an erased body", backup: "whole", seq: 1, tables: all},
		{name: "an archived entry after a restore", backup: "archived", seq: 2, tables: all},
		{name: "an erasure of a cut branch", backup: "branch", seq: 4, tables: all},
		{name: "a record of a cut branch", backup: "branch", seq: 7, tables: all},
		{name: "an archived entry of a cut branch", backup: "branch", seq: 8, tables: []string{"entries"}},
	}
	for _, test := range tests {
		f.subtest(t, test.name, func(t *testing.T) {
			f.Restart(func() { f.putBack(test.backup, at(test.seq), test.tables...) })
			defer f.Restart(restore)
			check.ErrorIs(t, "Get", errorOf(f.Get(ctx, results[test.seq-1].ID)), audit.ErrTampered)
			check.ErrorIs(t, "Page", errorOf(f.Page(ctx, audit.Query{}, "")), audit.ErrTampered)
			f.wantTampering(test.name, nil)
		})
	}
}

func testDrainedRowPutBack(t *testing.T, f *Fixture) {
	if !f.Ledger().DB().HasOutbox() {
		t.Skip("the store has no outbox")
	}
	ctx := t.Context()
	f.Fill(ctx, 1, 1)
	tenant, sealed, err := f.Ledger().Stage(ctx, Must(ledger.InputOf(Numbered(ctx, 2))))
	check.NoError(t, "Stage", err)
	f.Exec(ledger.InsertStaged, tenant, sealed)
	equal(t, "drained", Must(f.Drain(ctx)), 1)

	f.backUp("drained")
	f.Restart(func() { f.Exec("DELETE FROM e11y_once") })
	f.Exec(ledger.InsertStaged, tenant, sealed)
	Must(f.Drain(ctx))
	f.putBack("drained", "1 = 1", "once")
	f.Intact(2)

	Must(f.Checkpoint(ctx))
	check.NoError(t, "Remove", Remove(ctx, f.Log, record.Purge, 2))
	f.Exec(ledger.InsertStaged, tenant, sealed)
	check.ErrorIs(t, "Drain", errorOf(f.Drain(ctx)), audit.ErrTampered)
	f.wantTampering("a purged event put back in the outbox", nil)
	f.wantRepair("staged events deleted, whose records were destroyed: 1")
}

func testRetryWithItsRowAway(t *testing.T, f *Fixture) {
	ctx := t.Context()
	first := Must(f.Append(ctx, Event(ctx, Paid, Action{Key: "k"})))
	f.Exec("DELETE FROM e11y_once")
	retry := Must(f.Append(ctx, Event(ctx, Paid, Action{Key: "k"})))
	equal(t, "the retry's record", retry.Seq, first.Seq)
}

func testCutUnderTwoReplicas(t *testing.T, f *Fixture) {
	ctx := t.Context()
	other, _ := f.Another(f.Ring)
	Must(other.Append(ctx, Numbered(ctx, 1)))
	f.Fill(ctx, 2, 4)
	signed := Must(f.Checkpoint(ctx))
	restore := f.backUp("real")
	f.cutAfter(pos(1, 1))

	// The other replica cannot know, and goes past the size that was signed.
	for n := 2; n <= 5; n++ {
		Must(other.Append(ctx, Numbered(ctx, 100+n)))
	}
	check.ErrorIs(t, "Append", errorOf(f.Append(ctx, Numbered(ctx, 6))), audit.ErrTampered)
	check.ErrorIs(t, "Reported", f.Reported(), audit.ErrTampered)
	check.ErrorIs(t, "Checkpoint", errorOf(f.Checkpoint(ctx)), audit.ErrTampered)
	check.ErrorIs(t, "the other replica's Checkpoint", errorOf(other.Checkpoint(ctx)), audit.ErrTampered)

	_ = other.Close(ctx) // it cannot seal
	restore()
	equal(t, "the next record, once the tail is back", f.Fill(ctx, 6, 1)[0].Seq, 6)
	f.Intact(6, audit.WithTrusted(signed))
}

func testKeptAtOpen(t *testing.T, f *Fixture) {
	ctx := t.Context()
	f.Fill(ctx, 1, 3)
	kept := audit.WithKeptCheckpoints(Must(f.Checkpoint(ctx)))
	f.Restart(func() { f.cutAfter(pos(1, 2)) }, kept)
	before := f.Dump()
	check.ErrorIs(t, "Append", errorOf(f.Append(ctx, Numbered(ctx, 4))), audit.ErrTampered)
	check.ErrorIs(t, "Page", errorOf(f.Page(ctx, audit.Query{}, "")), audit.ErrTampered)
	f.wantTampering("a cut", []uint64{3})
	f.wantUnchanged(before)
}

func testIdentityAway(t *testing.T, f *Fixture) {
	ctx := t.Context()
	for _, tenant := range []string{"a", "b"} {
		f.Fill(event.WithTenant(ctx, tenant), 1, 2)
	}
	restore := f.backUp("real")
	for _, tenant := range []string{"a", "b"} {
		ctx := event.WithTenant(ctx, tenant)
		f.Restart(func() { f.Exec("DELETE FROM e11y_logs WHERE tenant = $1", tenant) })
		check.ErrorIs(t, "Page of "+tenant, errorOf(f.Page(ctx, audit.Query{}, "")), audit.ErrTampered)
		check.ErrorIs(t, "Append to "+tenant, errorOf(f.Append(ctx, Numbered(ctx, 3))), audit.ErrTampered)
		check.ErrorContains(t, "Verify", errorOf(f.Verify(ctx)), `tenant "`+tenant+`": the log's row`)
		f.Restart(restore)
	}
}

func testLineAddedToCheckpoint(t *testing.T, f *Fixture) {
	ctx := t.Context()
	f.Fill(ctx, 1, 3)
	signed := Must(f.Checkpoint(ctx)).String()
	f.Exec("UPDATE e11y_checkpoints SET note = $1", []byte(signed+"— someone AAAAAAAA\n"))
	equal(t, "the checkpoint", Must(f.Checkpoint(ctx)).String(), signed)
	f.Intact(3)
}

// A rotation reaches replicas one by one, and those that lack the new key must go on.
func testReplicaWithOldKeys(t *testing.T, f *Fixture) {
	ctx := t.Context()
	oldKeys := filepath.Join(t.TempDir(), "keys.json")
	check.NoError(t, "copying the keyring", os.WriteFile(oldKeys, Must(os.ReadFile(f.KeyFile)), 0o600))
	behind, _ := f.Another(Must(keys.Load(oldKeys)))
	first := Must(behind.Append(ctx, Numbered(ctx, 1)))

	check.NoError(t, "Rotate", f.Ring.Rotate(ctx))
	f.hold("under the new key")
	Must(f.Checkpoint(ctx))
	Must(behind.Append(ctx, Numbered(ctx, 3)))
	check.NoError(t, "Get", errorOf(behind.Get(ctx, first.ID)))
	equal(t, "the holds", Must(f.holds()), []string{"under the new key"})
	f.Intact(3)
}
