package ledger

import (
	"errors"
	"slices"
	"time"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

var (
	errEntry         = errors.New("its index entry is missing or was altered")
	errEntryMismatch = errors.New("its index entry does not match it")
)

// sealEntry returns an entry as it is stored, with a MAC that ties it to this log and to seq.
func (v *View) sealEntry(seq uint64, e *record.Entry) []byte {
	return v.tenant.hasher.Seal(record.EntryMAC, v.place(seq), e.Append(make([]byte, 0, 224)))
}

// openEntry undoes sealEntry.
func (v *View) openEntry(seq uint64, sealed []byte) (record.Entry, error) {
	plain, ok := v.tenant.hasher.Open(record.EntryMAC, v.place(seq), sealed)
	if !ok {
		return record.Entry{}, errEntry
	}
	e, err := record.ParseEntry(plain)
	if err != nil {
		return record.Entry{}, errEntry
	}
	return e, nil
}

// Entries calls each with the verified entries of the records from first to
// last. It skips whole runs of the index that have no event before until.
func (v *View) Entries(first, last uint64, until time.Time, each func(seq uint64, e *record.Entry)) error {
	last = min(last, v.Size)
	for first <= last {
		r := levels[0].runAt(first)
		start := first
		end := min(r.last, last)
		first = end + 1

		if r.last <= v.Size { // the run is complete, so it has a summary
			s, err := v.summary(r)
			if err != nil {
				return err
			}
			if s.earliest > until.Unix() {
				continue
			}
		}
		err := v.eachEntry(start, end, func(seq uint64, e record.Entry) { each(seq, &e) })
		if err != nil {
			return err
		}
	}
	return nil
}

// eachEntry calls do with the verified entry of every record from first to last.
// The entry is passed by value to keep it off the heap.
func (v *View) eachEntry(first, last uint64, do func(seq uint64, e record.Entry)) error {
	const statement = selectEntryRows + `r.pos BETWEEN $1 AND $2 ORDER BY r.pos`
	var rows []Row
	for first <= last {
		end := min(last, first+maxChunkRecords-1)
		rows = slices.Grow(rows[:0], int(end-first+1))
		err := v.conn.Query(statement, v.between(first, end), func(r sqldb.Row) error {
			rows = append(rows, v.scanEntryRow(r))
			return nil
		})
		if err != nil {
			return err
		}
		if err := checkConsecutive(rows, first, end); err != nil {
			return err
		}
		if err := v.openEntries(rows, do); err != nil {
			return err
		}
		first = end + 1
	}
	return nil
}

// An entry's MAC does not tie it to one history, so it is read with the header that it must match.
const selectEntryRows = `SELECT r.pos, r.hashes, r.header, (SELECT entry FROM e11y_entries e WHERE e.pos = r.pos)
	FROM e11y_records r WHERE `

func (v *View) scanEntryRow(r sqldb.Row) Row {
	row := Row{Seq: v.seq(r.Int(0)), Header: r.Bytes(2), entry: r.Bytes(3)}
	copy(row.Leaf[:], r.Bytes(1))
	return row
}

// openEntries calls do with the verified entry of each row. For one that is damaged
// it makes the entry anew, if the record is whole.
func (v *View) openEntries(rows []Row, do func(seq uint64, e record.Entry)) error {
	if err := v.checkInTree(rows); err != nil {
		return err
	}
	for i := range rows {
		row := &rows[i]
		e, err := v.entryOf(row)
		if errors.Is(err, ErrTampered) {
			e, err = v.rebuildEntry(row, err)
		}
		if err != nil {
			return err
		}
		do(row.Seq, e)
	}
	return nil
}

// entryOf verifies the entry of a row whose leaf is in the tree.
func (v *View) entryOf(row *Row) (record.Entry, error) {
	e, err := v.openEntry(row.Seq, row.entry)
	if err != nil {
		return e, recordError(row.Seq, err)
	}
	if !e.Removed.Has(record.HeaderPart) {
		if !row.hasItsHeader() {
			return e, recordError(row.Seq, errors.New("its header is missing or was altered"))
		}
		if !e.Matches(row.Header) {
			return e, recordError(row.Seq, errEntryMismatch)
		}
	}
	return e, v.checkRemoved(row)
}

// rebuildEntry returns the entry that a record gives, or damage if the record is not whole.
func (v *View) rebuildEntry(inTree *Row, damage error) (record.Entry, error) {
	rows, err := v.rowsAt([]uint64{inTree.Seq})
	if err != nil {
		return record.Entry{}, err
	}
	r := Record{Row: rows[inTree.Seq]}
	if r.Row.Leaf != inTree.Leaf || v.openWhole(&r) != nil {
		return record.Entry{}, damage
	}
	r.Row.entry = v.sealEntry(r.Row.Seq, &r.Entry)
	return r.Entry, v.checkRemoved(&r.Row)
}

// openWhole verifies a row that has its header, body and key, and gives r the entry that they make.
func (v *View) openWhole(r *Record) error {
	if r.Row.Header == nil || r.Row.Body == nil || r.Row.Key == nil {
		return errors.New("its header, body or record key is missing")
	}
	if err := v.checkHeader(&r.Row, &r.Header); err != nil {
		return err
	}
	if err := v.openBody(r); err != nil {
		return err
	}
	r.Entry = record.NewEntry(&r.Header, r.Body.Lookup)
	return nil
}

// eachEntryWithKeys calls do with the entries, from first on, of all records that
// have one of some keys of the index, and of some that have none.
func (v *View) eachEntryWithKeys(first uint64, keys []uint64, do func(seq uint64, e record.Entry)) error {
	for first <= v.Size {
		r, indexed := v.widestRunAt(first)
		end := min(r.last, v.Size)
		// Reading a few entries is cheaper than a page for each key.
		if !indexed || end-first < 4*uint64(len(keys)) {
			if err := v.eachEntry(first, end, do); err != nil {
				return err
			}
			first = end + 1
			continue
		}

		var seqs []uint64
		for _, key := range keys {
			found, err := v.postings(r, key)
			if err != nil {
				return err
			}
			seqs = append(seqs, keepBetween(found, first, end)...)
		}
		for chunk := range slices.Chunk(seqs, maxChunkRecords) {
			entries, err := v.EntriesOf(chunk)
			if err != nil {
				return err
			}
			for i, seq := range chunk {
				do(seq, entries[i])
			}
		}
		first = end + 1
	}
	return nil
}

// widestRunAt returns the widest complete run around a record, or else the narrowest run.
func (v *View) widestRunAt(seq uint64) (r run, complete bool) {
	for _, level := range slices.Backward(levels[:]) {
		r = level.runAt(seq)
		if r.last <= v.Size {
			return r, true
		}
	}
	return r, false
}

// EntriesOf returns the verified entries of some records, without decrypting the records.
func (v *View) EntriesOf(seqs []uint64) ([]record.Entry, error) {
	var rows []Row
	wanted := slices.Compact(slices.Sorted(slices.Values(seqs)))
	err := v.conn.QueryIn(selectEntryRows+`r.pos IN (?)`, v.positions(wanted), func(r sqldb.Row) error {
		rows = append(rows, v.scanEntryRow(r))
		return nil
	})
	if err != nil {
		return nil, err
	}
	slices.SortFunc(rows, compareRows)
	bySeq := make(map[uint64]record.Entry, len(rows))
	if err := v.openEntries(rows, func(seq uint64, e record.Entry) { bySeq[seq] = e }); err != nil {
		return nil, err
	}

	entries := make([]record.Entry, len(seqs))
	for i, seq := range seqs {
		e, found := bySeq[seq]
		if !found {
			return nil, recordError(seq, errMissing)
		}
		entries[i] = e
	}
	return entries, nil
}

// Term returns the keyed hash by which this tenant's index knows a value.
func (v *View) Term(use record.Use, first, second string) record.Term {
	return v.tenant.hasher.Term(use, first, second)
}
