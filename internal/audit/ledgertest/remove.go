package ledgertest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/testutil/check"
)

// A reasonPayload is the payload of the suite's own removal and standing records.
type reasonPayload struct {
	Reason string `json:"reason" e11y:"reason"`
}

var (
	removalRecord  = ledger.DefineOwn[reasonPayload]("retention.test", record.Removal)
	standingRecord = ledger.DefineOwn[reasonPayload]("test.held", record.Standing)
)

// Remove removes parts of some records of the context's tenant, as retention does.
func Remove(ctx context.Context, log *audit.Log, parts record.Parts, seqs ...uint64) error {
	l := ledgerOf(log)
	return l.Update(ctx, event.TenantFrom(ctx), func(tx *ledger.Tx) error {
		d := Must(removalRecord.Draft(ctx, l, reasonPayload{Reason: "a test"}))
		_, err := tx.Remove(d, parts, seqs)
		return err
	})
}

// find is [Fixture.Seqs] for a query of the ledger, which can find removed records too.
func (f *Fixture) find(q ledger.Query) (seqs []uint64) {
	f.t.Helper()
	err := f.Ledger().View(context.Background(), "", func(v *ledger.View) error {
		for r, err := range v.Find(q) {
			if err != nil {
				return err
			}
			seqs = append(seqs, r.Row.Seq)
		}
		return nil
	})
	check.NoError(f.t, "Find", err)
	return seqs
}

// copyHashes overwrites the stored hashes of one record with those of another.
func (f *Fixture) copyHashes(from, to int64) {
	f.t.Helper()
	f.Exec("UPDATE e11y_records SET hashes = (SELECT hashes FROM e11y_records WHERE pos = $1) WHERE pos = $2", from, to)
}

func testRemoval(t *testing.T, f *Fixture) {
	ctx := t.Context()
	results := f.Fill(ctx, 1, 1100)
	Must(f.Append(ctx, Event(ctx, Paid, Action{Key: "k"})))
	wantError(t, "purging a header that no checkpoint covers", Remove(ctx, f.Log, record.Purge, 1))
	proof := Must(f.Prove(ctx, results[0].ID))
	restore := f.backUp("before")
	var published []string
	publish := func(_ context.Context, r *snapshot.Record) error {
		published = append(published, fmt.Sprint(r.Def.Name, " ", r.Seq))
		return nil
	}
	check.NoError(t, "Listen", f.Ledger().Listen(ledger.Listener{Publish: publish}))

	check.NoError(t, "Remove", Remove(ctx, f.Log, record.Erase, 1, 1001, 1101))
	check.NoError(t, "Remove", Remove(ctx, f.Log, record.Purge, 2, 3, 4, 1024))
	check.NoError(t, "Remove", Remove(ctx, f.Log, record.Archive|record.KeyPart, 501, 502))
	check.NoError(t, "Remove", Remove(ctx, f.Log, record.Archive, 5))
	equal(t, "published", published[0], "e11y.audit.retention.test 1102")
	wantError(t, "erasing a permanent record", Remove(ctx, f.Log, record.Erase, 7, 1102))
	wantError(t, "erasing a record that is not there", Remove(ctx, f.Log, record.Erase, 7, 9999))

	report := f.Intact(1095, audit.WithTrusted(proof.Checkpoint))
	equal(t, "removed", report.Logs[0].Removed, 10)
	equal(t, "an erased record's proof", Must(f.Prove(ctx, results[0].ID)), proof)
	check.NoError(t, "Verify", errorOf(Must(f.Prove(ctx, results[5].ID)).Verify(f.Ring.Public())))
	check.ErrorIs(t, "Get", errorOf(f.Get(ctx, results[0].ID)), audit.ErrRemoved)
	check.ErrorIs(t, "Get", errorOf(f.Get(ctx, results[1].ID)), audit.ErrNotFound)
	equal(t, "readable", f.Seqs(ctx, audit.Query{Subject: "user-1"}), nil)
	equal(t, "archived, and still found", f.find(ledger.Query{Subject: "user-1", Removed: true}), []uint64{501})
	check.NoError(t, "Remove", Remove(ctx, f.Log, record.Erase, 501))
	equal(t, "archived, then erased", f.find(ledger.Query{Subject: "user-1", Removed: true}), nil)
	equal(t, "an erased idempotency key", Must(f.Append(ctx, Event(ctx, Paid, Action{Key: "k"}))).Duplicate, false)
	f.Intact(1097)

	f.Exec("DELETE FROM e11y_keys WHERE pos = $1", pos(1, 5))
	for _, table := range []string{"e11y_records", "e11y_keys", "e11y_entries"} {
		f.Exec("DELETE FROM "+table+" WHERE pos = $1", pos(1, 1))
		f.Exec("INSERT INTO "+table+" SELECT * FROM before_"+table+" WHERE pos = $1", pos(1, 1))
	}
	f.copyHashes(pos(1, 1), pos(1, 3))
	f.wantTampering("an erased record put back, a purged leaf changed, a second key deleted", []uint64{1, 5})
	f.Restart(restore)
	f.Intact(1101)
}

func testUnlistedRemoval(t *testing.T, f *Fixture) {
	ctx := t.Context()
	f.Fill(ctx, 1, 6)
	Must(f.Checkpoint(ctx))
	check.NoError(t, "Remove", Remove(ctx, f.Log, record.Purge, 2, 3))
	restore := f.backUp("purged")
	f.cutAfter(pos(1, 6))
	f.wantTampering("a purge whose record was cut off", []uint64{2, 3})
	restore()
	f.copyHashes(pos(1, 1), pos(1, 3))
	f.wantTampering("a purged record's leaf changed", nil)
	restore()
	f.Exec("DELETE FROM e11y_checkpoints")
	f.wantTampering("purged records with no checkpoint", []uint64{2, 3})
}

func testStanding(t *testing.T, f *Fixture) {
	ctx := t.Context()
	for i, reason := range []string{"first", "second"} {
		f.hold(reason)
		f.Reopen()
		f.Fill(ctx, i, 3)
	}
	undone := errors.New("undone")
	err := f.Ledger().Update(ctx, "", func(tx *ledger.Tx) error {
		Must(standingRecord.Add(ctx, tx, reasonPayload{Reason: "third"}))
		return undone
	})
	check.ErrorIs(t, "an Update that is rolled back", err, undone)
	f.Fill(ctx, 9, 1)
	equal(t, "in force", Must(f.holds()), []string{"first", "second"})
	f.Intact(9)

	restore := f.backUp("held")
	f.Exec("DELETE FROM e11y_records WHERE pos = $1", pos(1, 1))
	check.ErrorIs(t, "Remove", Remove(ctx, f.Log, record.Erase, 2), audit.ErrTampered)
	restore()

	// Nor can a new writer be made to forget them.
	f.Restart(func() {
		f.Exec("DELETE FROM e11y_entries WHERE " + at(9) + "; UPDATE e11y_records SET header = NULL WHERE " + at(9))
	})
	f.Fill(ctx, 10, 1)
	check.ErrorIs(t, "the holds, while the last header was away", errorOf(f.holds()), audit.ErrTampered)
	f.putBack("held", at(9), "records", "entries")
	equal(t, "in force, once it is back", Must(f.holds()), []string{"first", "second"})
	f.Intact(10)
}

// A segment is what an archive holds.
type segment struct {
	note []byte
	rows []ledger.Row
}

// segments returns all that are sealed, oldest first.
func (f *Fixture) segments() (segments []segment) {
	f.t.Helper()
	err := f.Ledger().View(context.Background(), "", func(v *ledger.View) error {
		for c := Must(v.Checkpoint(merkle.MaxSize)); c.Size > 0; c = Must(v.Checkpoint(c.Previous)) {
			s := segment{note: c.Note}
			for next := c.Previous + 1; next <= c.Size; {
				rows, after, err := v.Rows(next, c.Size)
				if err != nil {
					return err
				}
				s.rows = append(s.rows, rows...)
				next = after
			}
			segments = append(segments, s)
		}
		return nil
	})
	check.NoError(f.t, "reading the segments", err)
	slices.Reverse(segments)
	return segments
}

func (f *Fixture) restore(s segment) error {
	return f.Ledger().UpdateToRestore(context.Background(), "", func(tx *ledger.Tx) error { return tx.Restore(s.note, s.rows) })
}

func testRestore(t *testing.T, f *Fixture) {
	ctx := t.Context()
	f.Fill(ctx, 1, 1030)
	Must(f.Append(ctx, Event(ctx, Paid, Action{Key: "k"})))
	Must(f.Checkpoint(ctx))
	whole := f.segments()[0]
	check.NoError(t, "Remove", Remove(ctx, f.Log, record.Archive|record.KeyPart, 1, 2, 3))
	check.NoError(t, "Remove", Remove(ctx, f.Log, record.Erase, 3, 4))
	check.NoError(t, "restore", f.restore(whole))
	equal(t, "archived records are back, and erased ones not", f.Seqs(ctx, audit.Query{Limit: 3}), []uint64{1, 2, 5})
	kept := audit.WithTrusted(Must(f.Checkpoint(ctx)))
	f.Intact(1031, kept)

	archive := f.segments()
	f.Location = f.backend.New(t)
	f.Reopen()
	archive[0].rows[7].Body[0] ^= 1
	check.ErrorIs(t, "restore", f.restore(archive[0]), audit.ErrTampered)
	archive[0].rows[7].Body[0] ^= 1
	wantError(t, "restoring a segment out of order", f.restore(archive[1]))
	for _, s := range slices.Concat(archive, archive) { // a second time changes nothing
		check.NoError(t, "restore", f.restore(s))
	}
	equal(t, "found by the rebuilt index", f.Seqs(ctx, audit.Query{Subject: "user-4"}), []uint64{504, 1004})
	equal(t, "Duplicate by a restored idempotency key", Must(f.Append(ctx, Event(ctx, Paid, Action{Key: "k"}))).Duplicate, true)
	f.Fill(ctx, 0, 1)
	f.Intact(1032, kept)
}
