package ledger

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
	"github.com/e11y-go/e11y/internal/event/snapshot"
)

// A Row is a record as it is stored, unchecked. A part that is absent is nil.
type Row struct {
	Seq       uint64
	Leaf      tlog.Hash
	Header    []byte
	Signature []byte
	Body      []byte // encrypted
	Key       []byte // wrapped

	hashes []byte // of the tree, from the leaf hash on
	entry  []byte // with its MAC
}

// How much is read at a time.
const (
	maxChunkRecords = 512
	maxChunkBytes   = 4 << 20

	// recordsPerRead is for [View.Records], which cannot stop early. Each may be as large as an event.
	recordsPerRead = 32
)

func compareRows(a, b Row) int { return cmp.Compare(a.Seq, b.Seq) }

// hasItsHeader reports whether the row has the header that its leaf hash is of.
func (row *Row) hasItsHeader() bool {
	return row.Header != nil && tlog.RecordHash(row.Header) == row.Leaf
}

// Rows returns the rows from first on, to last at most, and the number to go on
// from. It stops early rather than hold much memory. Each row's leaf is in the
// trusted tree, and what it says was removed agrees with the signed removals.
func (v *View) Rows(first, last uint64) (rows []Row, next uint64, err error) {
	rows, next, err = v.storedRows(first, min(last, v.Size))
	if err != nil {
		return nil, 0, err
	}
	if _, err := v.checkHistory(rows); err != nil {
		return nil, 0, err
	}
	return rows, next, nil
}

// checkHistory checks rows, which are in order, against the tree and the signed
// removals. With an error it returns how many come before the first that fails.
func (v *View) checkHistory(rows []Row) (good int, err error) {
	treeErr := v.checkInTree(rows)
	if treeErr != nil && !errors.Is(treeErr, ErrTampered) {
		return 0, treeErr
	}
	for i := range rows {
		if treeErr != nil {
			if err := v.checkInTree(rows[i : i+1]); err != nil {
				return i, err
			}
		}
		if err := v.checkRemoved(&rows[i]); err != nil {
			return i, err
		}
	}
	return len(rows), nil
}

// storedRows is [View.Rows] without any check.
func (v *View) storedRows(first, last uint64) (rows []Row, next uint64, err error) {
	const statement = `SELECT r.pos, r.hashes, r.header, r.signature, r.body, k.wrapped, e.entry FROM e11y_records r
		LEFT JOIN e11y_keys k ON k.pos = r.pos AND k.pos BETWEEN $1 AND $2
		LEFT JOIN e11y_entries e ON e.pos = r.pos AND e.pos BETWEEN $1 AND $2
		WHERE r.pos BETWEEN $1 AND $2 ORDER BY r.pos`
	last = min(last, first+maxChunkRecords-1)
	size := 0
	rows = make([]Row, 0, max(last+1, first)-first)
	err = v.conn.Query(statement, v.between(first, last), func(r sqldb.Row) error {
		row := v.scanRow(r)
		rows = append(rows, row)
		size += len(row.Body) + len(row.Header)
		if size >= maxChunkBytes {
			last = row.Seq
			return sqldb.ErrStop
		}
		return nil
	})
	return rows, last + 1, err
}

// rowsAt returns, unchecked, those of some rows that are there.
func (v *View) rowsAt(seqs []uint64) (map[uint64]Row, error) {
	const statement = `SELECT r.pos, r.hashes, r.header, r.signature, r.body,
		(SELECT wrapped FROM e11y_keys k WHERE k.pos = r.pos), (SELECT entry FROM e11y_entries e WHERE e.pos = r.pos)
		FROM e11y_records r WHERE r.pos IN (?)`
	rows := make(map[uint64]Row, len(seqs))
	err := v.conn.QueryIn(statement, v.positions(seqs), func(r sqldb.Row) error {
		row := v.scanRow(r)
		rows[row.Seq] = row
		return nil
	})
	return rows, err
}

// eachHeaderRow calls do with those rows from first to last that are there, unchecked,
// and with only their leaf, header and signature.
func (v *View) eachHeaderRow(first, last uint64, do func(*Row) error) error {
	const statement = `SELECT pos, hashes, header, signature FROM e11y_records WHERE pos BETWEEN $1 AND $2 ORDER BY pos`
	var row Row
	return v.conn.Query(statement, v.between(first, last), func(r sqldb.Row) error {
		row = Row{Seq: v.seq(r.Int(0)), hashes: r.Bytes(1), Header: r.Bytes(2), Signature: r.Bytes(3)}
		copy(row.Leaf[:], row.hashes)
		return do(&row)
	})
}

// headerRow is eachHeaderRow for one row, which must be there.
func (v *View) headerRow(seq uint64) (found Row, err error) {
	err = v.eachHeaderRow(seq, seq, func(row *Row) error {
		found = *row
		return nil
	})
	if err == nil && found.Seq == 0 {
		err = recordError(seq, errMissing)
	}
	return found, err
}

// checkConsecutive checks that rows, which are in order, are all those from first to last.
func checkConsecutive(rows []Row, first, last uint64) error {
	next := first
	for i := range rows {
		if rows[i].Seq != next {
			break
		}
		next++
	}
	if next <= last {
		return recordError(next, errMissing)
	}
	return nil
}

func (v *View) scanRow(r sqldb.Row) Row {
	row := Row{
		Seq:       v.seq(r.Int(0)),
		hashes:    r.Bytes(1),
		Header:    r.Bytes(2),
		Signature: r.Bytes(3),
		Body:      r.Bytes(4),
		Key:       r.Bytes(5),
		entry:     r.Bytes(6),
	}
	copy(row.Leaf[:], row.hashes)
	return row
}

// A Record is a stored record that has been verified.
type Record struct {
	Row    Row
	Entry  record.Entry  // says which parts were removed
	Header record.Header // zero if it was removed

	// The rest is set if the record is Readable.
	Plain []byte // what the header's BodyMAC is of
	Body  record.Body
	Key   record.Key
}

// Readable reports whether the store holds the record's content.
func (r *Record) Readable() bool { return r.Plain != nil }

// Event returns the event of a Readable record, with the pii tags that it had.
func (r *Record) Event() (*snapshot.Record, error) { return eventOf(&r.Body, r.Row.Seq) }

func eventOf(body *record.Body, seq uint64) (*snapshot.Record, error) {
	e, err := snapshot.Parse(body.Line)
	if err == nil {
		e.Seq = seq
		e.Stored = true
		err = e.AttachRules(string(body.Rules))
	}
	if err != nil {
		return nil, fmt.Errorf("record %d cannot be read: %w", seq, err)
	}
	return e, nil
}

// Roles returns the roles of a Readable record.
func (r *Record) Roles() (Roles, error) { return ParseRoles(r.Body.Roles) }

// Records returns the records with the given numbers, in that order, up to the
// first that fails. Each may be as large as an event, so ask for few.
func (v *View) Records(seqs ...uint64) ([]*Record, error) {
	if len(seqs) == 0 {
		return nil, nil
	}
	rows, err := v.rowsAt(seqs)
	if err != nil {
		return nil, err
	}
	// The tree is usually checked for all at once.
	treeErr := v.checkInTree(slices.SortedFunc(maps.Values(rows), compareRows))
	if treeErr != nil && !errors.Is(treeErr, ErrTampered) {
		return nil, treeErr
	}

	records := make([]*Record, len(seqs))
	for i, seq := range seqs {
		row, found := rows[seq]
		switch {
		case seq < 1 || seq > v.Size:
			return records[:i], ErrNotFound
		case !found:
			return records[:i], recordError(seq, errMissing)
		}
		records[i], err = v.Open(row)
		if err == nil && treeErr != nil {
			err = v.checkInTree([]Row{row})
		}
		if err == nil {
			err = v.checkRemoved(&row)
		}
		if err != nil {
			return records[:i], err
		}
	}
	return records, nil
}

// Each calls do with the records that have the given numbers, reading few at a time.
func (v *View) Each(seqs []uint64, do func(*Record) error) error {
	for chunk := range slices.Chunk(seqs, recordsPerRead) {
		records, err := v.Records(chunk...)
		if err != nil {
			return err
		}
		for _, r := range records {
			if err := do(r); err != nil {
				return err
			}
		}
	}
	return nil
}
