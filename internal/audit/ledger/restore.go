package ledger

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

// UpdateToRestore is [Log.Update] for [Tx.Restore]. It takes the log as it is stored,
// also if it is known to have been longer, so that what was cut off can be brought back.
func (l *Log) UpdateToRestore(ctx context.Context, tenant string, change func(*Tx) error) error {
	return l.update(ctx, tenant, l.beginAfresh, change)
}

// beginAfresh is [Log.begin] that knows nothing of the log but what its records say.
func (l *Log) beginAfresh(c sqldb.Conn, t *tenant) (*Tx, error) {
	tx, err := l.lock(c, t)
	if err != nil {
		return nil, err
	}
	if err := tx.trustAfresh(); err != nil {
		return nil, err
	}
	tx.head = tx.facts.head.clone()
	return tx, nil
}

// ViewToRestore is [Log.View] of the log as [Log.UpdateToRestore] takes it.
func (l *Log) ViewToRestore(ctx context.Context, tenant string, read func(*View) error) error {
	if err := l.beginCall(); err != nil {
		return err
	}
	defer l.calls.Done()
	return l.viewAsStored(ctx, tenant, func(v *View) error {
		if err := v.trustAfresh(); err != nil {
			return err
		}
		return read(v)
	})
}

// trustAfresh is [View.trust] that sets aside what this process knows, and checkpoints past the end.
func (v *View) trustAfresh() error {
	v.known = new(knownLog)
	v.facts = facts{}
	v.untrusted = nil
	v.sealed = min(v.sealed, v.Size)
	return v.trust()
}

// Restore puts back a segment: the rows after c.Previous up to c.Size, with whatever parts
// of them survive. It extends the log, or creates it, where the segment goes past its end.
// Where the log has the records it only fills in parts that were archived or are damaged,
// and never one that was destroyed. It adds no record; call [Log.FinishRestore] after the last segment.
func (tx *Tx) Restore(note []byte, rows []Row) error {
	if tx.untrusted != nil {
		return tx.untrusted
	}
	c, err := tx.log.OpenCheckpoint(note)
	if err != nil {
		return ClassifyError("the segment's checkpoint", err)
	}
	tx.restoring = true
	if tx.base == 0 && c.Tenant == tx.tenant.name {
		if err := tx.create(c.Log); err != nil {
			return err
		}
	}
	switch {
	case c.Log != tx.ID || c.Tenant != tx.tenant.name:
		return errors.New("the segment is of another log")
	case uint64(len(rows)) != c.Size-c.Previous:
		return ClassifyError("the segment", errors.New("it has more or fewer records than its checkpoint says"))
	case c.Previous > tx.Size:
		return ClassifyError("the segment", fmt.Errorf("it starts at record %d, and the log has %d", c.Previous+1, tx.Size))
	}

	known := rows[:min(c.Size, tx.Size)-c.Previous]
	if len(known) < len(rows) {
		if err := tx.appendSegment(&c, rows[len(known):]); err != nil {
			return err
		}
	}
	for i := range slices.Backward(known) { // a record is judged by those after it
		if _, err := tx.restoreRecord(&known[i]); err != nil {
			return err
		}
	}
	if _, err := tx.trustedFrontierAt(&c); err != nil {
		return err
	}
	return tx.insertCheckpoint(&c) // a backup from before the segment was sealed lacks it
}

// appendSegment adds those rows of a segment that follow the log's end.
func (tx *Tx) appendSegment(c *merkle.Checkpoint, rows []Row) error {
	if err := tx.deleteLeftovers(tx.Size+1, c.Size); err != nil {
		return err
	}
	for _, row := range rows {
		if want := tx.head.size() + 1; row.Seq != want {
			return recordError(want, errMissing)
		}
		entry, err := tx.verifyRestored(&row)
		if err != nil {
			return err
		}
		if entry.Removed == record.Purge {
			entry.Standing = tx.head.standing
		}
		tx.push(&row, row.Leaf, &entry)
	}
	if tx.head.frontier.Root() != c.Root {
		return ClassifyError("the segment", errors.New("its records do not match its checkpoint"))
	}
	return tx.flush()
}

// deleteLeftovers deletes the rows that remain of records which are gone.
func (tx *Tx) deleteLeftovers(first, last uint64) error {
	for _, table := range []*sqldb.Table{keysTable, entriesTable, idempotencyTable} {
		if _, err := tx.deleteRows(table, first, last); err != nil {
			return err
		}
	}
	return nil
}

// deleteRows returns how many there were. If there are none, it needs no right to delete.
func (v *View) deleteRows(table *sqldb.Table, first, last uint64) (uint64, error) {
	n, err := countRows(v.conn, table, v.pos(first), v.pos(last))
	if err != nil || n == 0 {
		return 0, err
	}
	return n, v.conn.Exec("DELETE FROM "+table.Name+" WHERE pos BETWEEN $1 AND $2", v.between(first, last)...)
}

// verifyRestored verifies a row from outside the store, and returns its entry. A body
// without its key counts as erased, and anything without its header as purged.
func (v *View) verifyRestored(row *Row) (record.Entry, error) {
	if row.Header == nil {
		row.Signature = nil
		row.Body = nil
		row.Key = nil
		return record.Entry{Removed: record.Purge}, nil
	}
	row.Leaf = tlog.RecordHash(row.Header)
	r := Record{Row: *row}
	if err := v.checkHeader(row, &r.Header); err != nil {
		return record.Entry{}, recordError(row.Seq, err)
	}
	if row.Body == nil || row.Key == nil {
		row.Body = nil
		row.Key = nil
		r.Entry.Removed = record.Erase
	} else if err := v.openBody(&r); err != nil {
		return record.Entry{}, recordError(row.Seq, err)
	}
	return record.NewEntry(&r.Header, r.Body.Lookup).Without(r.Entry.Removed), nil
}

// RestoreParts gives archived records the parts that the store lacks and rows have: a
// header with its body, a key, or both. A record that was destroyed stays so. It
// adds a record of what came back, so that it cannot be taken away again.
func (tx *Tx) RestoreParts(rows ...Row) error {
	var back returnedParts
	for _, row := range slices.SortedFunc(slices.Values(rows), compareRows) {
		lacks, err := tx.restoreRecord(&row)
		if err != nil {
			return err
		}
		if err := back.add(&tx.View, row.Seq, lacks); err != nil {
			return err
		}
	}
	return back.record(context.Background(), tx)
}

// restoreRecord is RestoreParts for one record. It returns the parts that the record still lacks.
func (tx *Tx) restoreRecord(from *Row) (lacks record.Parts, err error) {
	found, err := tx.Records(from.Seq)
	if errors.Is(err, ErrTampered) {
		return tx.replaceDamaged(*from, err)
	}
	if err != nil {
		return 0, err
	}
	stored := found[0]
	isWhole := stored.Entry.Removed == 0
	isDestroyed := stored.Entry.Removed.Has(record.TermsPart)
	if isWhole || isDestroyed {
		return stored.Entry.Removed, nil
	}

	row := stored.Row
	entry := stored.Entry
	if row.Key == nil && from.Key != nil {
		row.Key = from.Key
		entry.Removed &^= record.KeyPart
	}
	hasContent := from.Header != nil && from.Body != nil
	if row.Header == nil && row.Key != nil && hasContent {
		row.Header = from.Header
		row.Signature = from.Signature
		row.Body = from.Body
		entry.Removed &^= record.Archive
	}
	row.entry = tx.sealEntry(from.Seq, &entry)
	if _, err := tx.Open(row); err != nil {
		return 0, err
	}
	return entry.Removed, tx.overwrite(&row, stored.Row.Key)
}

// replaceDamaged puts the archived copy in the place of a record that fails verification.
// It returns damage if that copy is not whole, or not this log's record.
func (tx *Tx) replaceDamaged(from Row, damage error) (lacks record.Parts, err error) {
	rs, err := tx.removalsFrom(from.Seq + 1)
	if err != nil {
		return 0, err
	}
	if must, _ := rs.partsOf(from.Seq); must != 0 {
		return must, nil // nothing may come back, and a repair destroys what has
	}
	rows, err := tx.rowsAt([]uint64{from.Seq})
	if err != nil {
		return 0, err
	}
	stored, rowExists := rows[from.Seq]
	if from.Key == nil {
		from.Key = stored.Key
	}
	from.Leaf = tlog.RecordHash(from.Header)
	r := Record{Row: from}
	if tx.openWhole(&r) != nil {
		return 0, damage
	}
	if err := tx.checkInTree([]Row{from}); err != nil {
		return 0, err
	}

	if !rowExists || stored.Leaf != from.Leaf {
		before, err := tx.hashes().Frontier(from.Seq - 1)
		if err != nil {
			return 0, treeError(err)
		}
		if err := tx.putHashes(from.Seq, before.Add(nil, from.Leaf)); err != nil {
			return 0, err
		}
	}
	r.Row.entry = tx.sealEntry(from.Seq, &r.Entry)
	if err := tx.overwrite(&r.Row, stored.Key); err != nil {
		return 0, err
	}
	return 0, tx.putRepeatTerms(from.Seq, &r.Entry)
}

// overwrite gives a record, whose row is there and has storedKey, exactly the parts of row.
func (tx *Tx) overwrite(row *Row, storedKey []byte) error {
	const (
		updateRecord = `UPDATE e11y_records SET header = $2, signature = $3, body = $4 WHERE pos = $1`
		putEntry     = `INSERT INTO e11y_entries (pos, entry) VALUES ($1, $2)
			ON CONFLICT (pos) DO UPDATE SET entry = excluded.entry`
	)
	pos := tx.pos(row.Seq)
	if err := tx.conn.Exec(updateRecord, pos, row.Header, row.Signature, row.Body); err != nil {
		return err
	}
	if err := tx.conn.Exec(putEntry, pos, row.entry); err != nil {
		return err
	}
	if bytes.Equal(row.Key, storedKey) && (row.Key == nil) == (storedKey == nil) {
		return nil
	}
	if err := tx.conn.Exec(`DELETE FROM e11y_keys WHERE pos = $1`, pos); err != nil || row.Key == nil {
		return err
	}
	return tx.conn.Exec(`INSERT INTO e11y_keys (pos, wrapped) VALUES ($1, $2) ON CONFLICT DO NOTHING`, pos, row.Key)
}

// putHashes stores a record's hashes of the tree, in a row of their own if the record has none.
func (tx *Tx) putHashes(seq uint64, hashes []byte) error {
	const statement = `INSERT INTO e11y_records (pos, hashes) VALUES ($1, $2)
		ON CONFLICT (pos) DO UPDATE SET hashes = excluded.hashes`
	return tx.conn.Exec(statement, tx.pos(seq), hashes)
}

// putRepeatTerms gives a record exactly the rows of e11y_once that its entry calls for.
func (tx *Tx) putRepeatTerms(seq uint64, e *record.Entry) error {
	if _, err := tx.deleteRows(idempotencyTable, seq, seq); err != nil {
		return err
	}
	rows := sqldb.Rows{Table: idempotencyTable}
	for _, term := range idempotencyTerms(&e.Lookup) {
		rows.Add(tx.pos(seq), term[:])
	}
	if len(rows.Pos) == 0 {
		return nil
	}
	return tx.insert(&rows)
}
