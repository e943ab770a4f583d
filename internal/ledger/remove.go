package ledger

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/e11y-go/e11y/internal/ledger/record"
	"github.com/e11y-go/e11y/internal/ledger/tree"
)

// MaxRemoved is how many records one removal can list.
const MaxRemoved = 10_000

// Remove deletes parts of some records, and stores the draft, of kind Removal,
// that lists them. It refuses a frozen log, a permanent or damaged record, and a
// header that no checkpoint covers. Holds and retention are the caller's to check.
func (tx *Tx) Remove(d *Draft, parts record.Parts, seqs []uint64) (Receipt, error) {
	seqs = slices.Compact(slices.Sorted(slices.Values(seqs)))
	allowed := []record.Parts{record.Erase, record.Purge, record.Archive, record.Archive | record.KeyPart}
	if d.header.Kind != record.Removal || !slices.Contains(allowed, parts) || len(seqs) > MaxRemoved {
		return Receipt{}, fmt.Errorf("a removal needs a record of that kind, a known set of parts, and at most %d records", MaxRemoved)
	}
	if err := tx.CheckFrozen(); err != nil {
		return Receipt{}, err
	}
	sealed, err := tx.Checkpoint(tree.MaxSize)
	if err != nil {
		return Receipt{}, err
	}
	d.header.Removes, d.header.Listed = parts, nil
	var reindex []uint64
	for chunk := range slices.Chunk(seqs, 32) {
		records, err := tx.Records(chunk...)
		if err != nil {
			return Receipt{}, err
		}
		for _, r := range records {
			seq := r.Row.Seq
			switch {
			case r.Header.Kind.Permanent():
				return Receipt{}, fmt.Errorf("record %d (%s) is kept for good", seq, r.Header.Name)
			case parts.Has(record.HeaderPart) && seq > sealed.Size:
				return Receipt{}, fmt.Errorf("record %d keeps its header until a checkpoint covers it", seq)
			}
			if err := tx.strip(r, parts); err != nil {
				return Receipt{}, err
			}
			if d.header.Listed = d.header.Listed.Add(seq); (r.Entry.Removed | parts).Has(record.TermsPart) {
				reindex = append(reindex, seq)
			}
		}
	}
	if err := tx.reindex(reindex); err != nil {
		return Receipt{}, err
	}
	receipt, err := tx.Add(d)
	if err == nil && receipt.Duplicate {
		err = errors.New("a removal cannot have an idempotency key")
	}
	return receipt, err
}

func (tx *Tx) strip(r *Record, parts record.Parts) (err error) {
	exec := func(statement string, args ...any) {
		if err == nil {
			err = tx.conn.Exec(statement, append([]any{tx.pos(r.Row.Seq)}, args...)...)
		}
	}
	left := r.Entry.Without(parts)
	exec(`UPDATE e11y_entries SET entry = $2 WHERE pos = $1`, tx.sealEntry(r.Row.Seq, &left))
	if parts.Has(record.HeaderPart) {
		exec(`UPDATE e11y_records SET header = NULL, signature = NULL, body = NULL WHERE pos = $1`)
	} else {
		exec(`UPDATE e11y_records SET body = NULL WHERE pos = $1`)
	}
	if parts.Has(record.KeyPart) {
		exec(`DELETE FROM e11y_keys WHERE pos = $1`)
	}
	for _, term := range onceTerms(&r.Entry.Lookup) {
		if term != left.Origin && term != left.Once {
			exec(`DELETE FROM e11y_once WHERE pos = $1 AND term = $2`, term[:])
		}
	}
	return err
}

// reindex writes the runs again that cover some records, which are in order.
func (tx *Tx) reindex(seqs []uint64) error {
	for _, level := range levels {
		var done uint64
		for _, seq := range seqs {
			r := level.runAt(seq)
			if r.last == done || r.last > tx.Size {
				continue
			}
			err := tx.conn.Exec(`DELETE FROM e11y_index WHERE pos BETWEEN $1 AND $2`, tx.between(r.summarySlot(), r.lastSlot())...)
			if err == nil {
				err = tx.writeRun(r)
			}
			if done = r.last; err != nil {
				return err
			}
		}
	}
	return nil
}

// Restore puts back a segment: the rows after c.Previous up to c.Size, with
// whatever parts of them survive. It extends the log, or creates it, where the
// segment follows its end. Where the log has the records it only fills in parts
// that were archived, and never one that was destroyed. It adds no record.
func (tx *Tx) Restore(note []byte, rows []Row) error {
	c, err := tx.log.OpenCheckpoint(note)
	if err != nil {
		return Fault("the segment's checkpoint", err)
	}
	if tx.base == 0 && c.Tenant == tx.tenant.name {
		if err := tx.create(c.Log); err != nil {
			return err
		}
	}
	switch {
	case c.Log != tx.ID || c.Tenant != tx.tenant.name:
		return errors.New("the segment is of another log")
	case uint64(len(rows)) != c.Size-c.Previous:
		return Fault("the segment", errors.New("it has more or fewer records than its checkpoint says"))
	case c.Size <= tx.Size:
		if _, err := tx.edgeAt(&c); err != nil {
			return err
		}
		return tx.Refill(rows...)
	case c.Previous != tx.Size:
		return fmt.Errorf("the segment starts at record %d, and the log has %d", c.Previous+1, tx.Size)
	}
	for _, row := range rows {
		if row.Seq != tx.head.edge.Size+1 {
			return recordFault(tx.head.edge.Size+1, errMissing)
		}
		entry, err := tx.rebuild(&row)
		if err != nil {
			return err
		}
		if entry.Removed == record.Purge {
			entry.Standing = tx.head.standing
		}
		tx.push(&row, row.Leaf, &entry)
	}
	if tx.head.edge.Root() != c.Root {
		return Fault("the segment", errors.New("its records do not match its checkpoint"))
	}
	if err := tx.flush(); err != nil {
		return err
	}
	return tx.insertCheckpoint(&c)
}

// rebuild verifies a row from outside the store, and returns its entry. A body
// without its key counts as erased, and anything without its header as purged.
func (v *View) rebuild(row *Row) (record.Entry, error) {
	if row.Header == nil {
		row.Signature, row.Body, row.Key = nil, nil, nil
		return record.Entry{Removed: record.Purge}, nil
	}
	row.Leaf = tlog.RecordHash(row.Header)
	r := Record{Row: *row}
	err := v.checkHeader(row, &r.Header)
	if row.Body == nil || row.Key == nil {
		row.Body, row.Key, r.Entry.Removed = nil, nil, record.Erase
	} else if err == nil {
		err = v.openBody(&r)
	}
	if err != nil {
		return record.Entry{}, recordFault(row.Seq, err)
	}
	return record.NewEntry(&r.Header, r.Body.Lookup).Without(r.Entry.Removed), nil
}

// Refill gives archived records the parts that the store lacks and rows have: a
// header with its body, a key, or both. A record that was destroyed stays so.
func (tx *Tx) Refill(rows ...Row) error {
	for _, row := range rows {
		found, err := tx.Records(row.Seq)
		if err != nil {
			return err
		}
		had := found[0]
		if had.Entry.Removed == 0 || had.Entry.Removed.Has(record.TermsPart) {
			continue
		}
		now, entry := had.Row, had.Entry
		if now.Key == nil && row.Key != nil {
			now.Key, entry.Removed = row.Key, entry.Removed&^record.KeyPart
		}
		if now.Header == nil && now.Key != nil && row.Header != nil && row.Body != nil {
			now.Header, now.Signature, now.Body, entry.Removed = row.Header, row.Signature, row.Body, entry.Removed&^record.Archive
		}
		now.entry = tx.sealEntry(row.Seq, &entry)
		if _, err := tx.Open(now); err != nil {
			return err
		}
		pos := tx.pos(row.Seq)
		err = tx.conn.Exec(`UPDATE e11y_records SET header = $2, signature = $3, body = $4 WHERE pos = $1`, pos, now.Header, now.Signature, now.Body)
		if err == nil {
			err = tx.conn.Exec(`UPDATE e11y_entries SET entry = $2 WHERE pos = $1`, pos, now.entry)
		}
		if err == nil && !bytes.Equal(now.Key, had.Row.Key) {
			err = tx.conn.Exec(`INSERT INTO e11y_keys (pos, wrapped) VALUES ($1, $2)`, pos, now.Key)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
