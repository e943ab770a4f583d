package ledger

import (
	"bytes"
	"crypto/hmac"
	"errors"
	"fmt"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/e11y-go/e11y/internal/ledger/record"
	"github.com/e11y-go/e11y/internal/ledger/sqldb"
	"github.com/e11y-go/e11y/internal/snapshot"
)

// A Row is a record as it is stored, unchecked. A part that is absent is nil.
type Row struct {
	Seq                          uint64
	Leaf                         tlog.Hash
	Header, Signature, Body, Key []byte

	hashes, entry []byte
}

// How much is read at a time.
const (
	chunkRecords = 512
	chunkBytes   = 4 << 20
)

// Rows returns the rows from first on, to last at most, and the number to go on
// from. It stops early rather than hold much memory.
func (v *View) Rows(first, last uint64) (rows []Row, next uint64, err error) {
	const statement = `SELECT r.pos, r.hashes, r.header, r.signature, r.body, k.wrapped, e.entry FROM e11y_records r
		LEFT JOIN e11y_keys k ON k.pos = r.pos AND k.pos BETWEEN $1 AND $2
		LEFT JOIN e11y_entries e ON e.pos = r.pos AND e.pos BETWEEN $1 AND $2
		WHERE r.pos BETWEEN $1 AND $2 ORDER BY r.pos`
	last, size := min(last, first+chunkRecords-1), 0
	rows = make([]Row, 0, max(last+1, first)-first)
	err = v.conn.Query(statement, v.between(first, last), func(r sqldb.Row) error {
		row := v.scanRow(r)
		rows, size = append(rows, row), size+len(row.Body)+len(row.Header)
		if size >= chunkBytes {
			last = row.Seq
			return sqldb.Stop
		}
		return nil
	})
	return rows, last + 1, err
}

func (v *View) scanRow(r sqldb.Row) Row {
	row := Row{
		Seq: v.seq(r.Int(0)), hashes: r.Bytes(1), Header: r.Bytes(2), Signature: r.Bytes(3),
		Body: r.Bytes(4), Key: r.Bytes(5), entry: r.Bytes(6),
	}
	copy(row.Leaf[:], row.hashes)
	return row
}

// A Record is a stored record that has been verified, all but its place in the tree.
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
		e.Seq, e.Stored = seq, true
		err = e.AttachRules(string(body.Rules))
	}
	if err != nil {
		return nil, fmt.Errorf("record %d cannot be read: %w", seq, err)
	}
	return e, nil
}

// Roles returns those of a Readable record.
func (r *Record) Roles() (Roles, error) { return ParseRoles(r.Body.Roles) }

// Records returns the records with the given numbers, in that order, up to the
// first that is at fault. Each may be as large as an event, so ask for few.
func (v *View) Records(seqs ...uint64) ([]*Record, error) {
	const statement = `SELECT r.pos, r.hashes, r.header, r.signature, r.body,
		(SELECT wrapped FROM e11y_keys k WHERE k.pos = r.pos), (SELECT entry FROM e11y_entries e WHERE e.pos = r.pos)
		FROM e11y_records r WHERE r.pos IN (?)`
	rows := make(map[uint64]Row, len(seqs))
	err := v.conn.QueryIn(statement, v.positions(seqs), func(r sqldb.Row) error {
		row := v.scanRow(r)
		rows[row.Seq] = row
		return nil
	})
	if err != nil {
		return nil, err
	}
	records := make([]*Record, len(seqs))
	for i, seq := range seqs {
		row, found := rows[seq]
		switch {
		case seq < 1 || seq > v.Size:
			return records[:i], ErrNotFound
		case !found:
			return records[:i], recordFault(seq, errMissing)
		}
		if records[i], err = v.Open(row); err != nil {
			return records[:i], err
		}
	}
	return records, nil
}

// Open verifies one of [View.Rows]. Unlike the other methods it reads nothing,
// and may be called on any goroutine.
func (v *View) Open(row Row) (*Record, error) {
	r := &Record{Row: row}
	if c := v.check(r); c.fault != nil {
		return nil, recordFault(row.Seq, c.fault)
	}
	return r, nil
}

var (
	errMissing   = errors.New("it is missing")
	errSignature = errors.New("its header or its signature was altered")
	errLeaf      = errors.New("its header does not match its hash in the tree")
)

// A verdict is what the check of one record found.
type verdict struct {
	fault       error // the first
	signed      bool  // the header is the right one, as far as the keys at hand can tell
	entryIntact bool
}

// check verifies r.Row, and fills in the rest of r as far as it gets.
func (v *View) check(r *Record) (c verdict) {
	row := &r.Row
	var entryFault error
	r.Entry, entryFault = v.openEntry(row.Seq, row.entry)
	if c.entryIntact = entryFault == nil; row.Header != nil {
		c.fault = v.checkHeader(row, &r.Header)
		c.signed = c.fault == nil || errors.Is(c.fault, errLeaf) || errors.As(c.fault, new(record.MissingKeyError))
	}
	for _, step := range [...]func() error{
		func() error { return entryFault },
		func() error { return checkParts(r) },
		func() error { return v.openBody(r) },
		func() error { return checkEntry(r) },
	} {
		if c.fault == nil {
			c.fault = step()
		}
	}
	return c
}

func (v *View) checkHeader(row *Row, h *record.Header) (err error) {
	inTree := tlog.RecordHash(row.Header) == row.Leaf
	if *h, err = record.ParseHeader(row.Header); errors.Is(err, record.ErrNewer) && inTree {
		return err
	} else if err != nil {
		return errSignature
	}
	g := v.log.generation(h.Key)
	switch {
	case g == nil && !inTree, g != nil && !g.Verify(row.Header, row.Signature):
		return errSignature
	case h.Log != v.ID || h.Tenant != v.tenant.name:
		return errors.New("it belongs to another log")
	case h.Seq != row.Seq:
		return fmt.Errorf("record %d stands in its place", h.Seq)
	case g == nil:
		return record.MissingKeyError{ID: h.Key}
	case !inTree:
		return errLeaf
	}
	return nil
}

var partNames = map[record.Parts]string{
	record.HeaderPart: "header", record.BodyPart: "body", record.KeyPart: "record key", record.TermsPart: "index entry",
}

// checkParts checks that the parts that are there are those that the entry says.
func checkParts(r *Record) error {
	for i, stored := range [...][]byte{r.Row.Header, r.Row.Body, r.Row.Key} {
		part := record.Parts(1 << i)
		switch removed := r.Entry.Removed.Has(part); {
		case stored == nil && !removed:
			return fmt.Errorf("its %s is missing", partNames[part])
		case stored != nil && removed:
			return fmt.Errorf("its %s was removed, and is back", partNames[part])
		}
	}
	if r.Row.Header == nil && r.Row.Signature != nil {
		return errSignature
	}
	return nil
}

func (v *View) openBody(r *Record) (err error) {
	row := &r.Row
	if row.Key == nil {
		return nil
	}
	r.Key, err = record.UnwrapKey(v.log.generation, row.Leaf, row.Key)
	switch {
	case row.Header == nil && errors.As(err, new(record.MissingKeyError)):
		return err
	case err != nil:
		return errors.New("its record key was altered")
	case row.Header == nil || row.Body == nil:
		return nil
	}
	aead, macKey := r.Key.Expand()
	plain, err := aead.Open(nil, nil, row.Body, row.Header)
	if mac := record.BodyMAC(macKey, plain); err == nil && hmac.Equal(mac[:], r.Header.BodyMAC[:]) {
		if r.Body, err = record.ParseBody(plain); err == nil {
			r.Plain = plain
			return nil
		}
	}
	return errors.New("its body was altered")
}

// checkEntry makes the entry again from the record, as far as that is there.
func checkEntry(r *Record) error {
	if r.Row.Header == nil {
		return nil
	}
	lookup := r.Entry.Lookup
	if r.Readable() {
		lookup = r.Body.Lookup
	}
	want := record.NewEntry(&r.Header, lookup).Without(r.Entry.Removed)
	stored := r.Row.entry[:len(r.Row.entry)-len(record.Term{})]
	if !bytes.Equal(stored, want.Append(make([]byte, 0, 256))) {
		return errors.New("its index entry does not match it")
	}
	return nil
}
