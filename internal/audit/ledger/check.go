package ledger

import (
	"bytes"
	"crypto/hmac"
	"errors"
	"fmt"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/e11y-go/e11y/internal/audit/record"
)

// Open verifies one of [View.Rows], which has checked its place in history. Unlike
// the other methods it reads nothing, and may be called on any goroutine.
func (v *View) Open(row Row) (*Record, error) {
	r := &Record{Row: row}
	if result := v.check(r); result.err != nil {
		return nil, recordError(row.Seq, result.err)
	}
	return r, nil
}

var (
	errMissing   = errors.New("it is missing")
	errSignature = errors.New("its header or its signature was altered")
	errLeaf      = errors.New("its header does not match its hash in the tree")
)

// A checkResult is what the check of one record found.
type checkResult struct {
	err      error // the first problem
	headerOK bool  // the header is the right one, as far as the keys at hand can tell
	entryOK  bool  // the index entry has the right MAC
}

// check verifies r.Row, and fills in the rest of r as far as it gets.
func (v *View) check(r *Record) (result checkResult) {
	row := &r.Row
	var entryErr error
	r.Entry, entryErr = v.openEntry(row.Seq, row.entry)
	result.entryOK = entryErr == nil

	if row.Header != nil {
		err := v.checkHeader(row, &r.Header)
		result.headerOK = err == nil || errors.Is(err, errLeaf) || isMissingKey(err)
		if err != nil {
			result.err = err
			return result
		}
	}
	if entryErr != nil {
		result.err = entryErr
		return result
	}
	result.err = v.checkContent(r)
	return result
}

// checkContent verifies the rest of a record whose header and entry are in order.
func (v *View) checkContent(r *Record) error {
	if err := checkParts(r); err != nil {
		return err
	}
	if err := v.openBody(r); err != nil {
		return err
	}
	return checkEntry(r)
}

// checkHeader parses a row's header into h, and verifies its signature, its
// place in this log and its leaf hash.
func (v *View) checkHeader(row *Row, h *record.Header) (err error) {
	matchesLeaf := tlog.RecordHash(row.Header) == row.Leaf
	*h, err = record.ParseHeader(row.Header)
	isNewer := errors.Is(err, record.ErrNewer)
	if err != nil && !isNewer {
		return errSignature
	}

	g := v.log.generation(h.Key)
	authentic := matchesLeaf // all that can be told without the key
	if g != nil {
		authentic = g.Verify(row.Header, row.Signature)
	}
	switch {
	case !authentic:
		return errSignature
	case isNewer && g == nil:
		return record.MissingKeyError{ID: h.Key}
	case isNewer: // believed only under a signature, or a forger could end verification with it
		return err
	case h.Log != v.ID || h.Tenant != v.tenant.name:
		return errors.New("it belongs to another log")
	case h.Seq != row.Seq:
		return fmt.Errorf("record %d stands in its place", h.Seq)
	case g == nil:
		return record.MissingKeyError{ID: h.Key}
	case !matchesLeaf:
		return errLeaf
	}
	return nil
}

var partNames = map[record.Parts]string{
	record.HeaderPart: "header",
	record.BodyPart:   "body",
	record.KeyPart:    "record key",
	record.TermsPart:  "index entry",
}

// checkParts checks that the row has exactly the parts that its entry says were not removed.
func checkParts(r *Record) error {
	for i, stored := range [...][]byte{r.Row.Header, r.Row.Body, r.Row.Key} {
		part := record.Parts(1 << i)
		removed := r.Entry.Removed.Has(part)
		switch {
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

var errBody = errors.New("its body was altered")

// openBody unwraps a record's key and decrypts its body, as far as the row has them.
func (v *View) openBody(r *Record) (err error) {
	row := &r.Row
	if row.Key == nil {
		return nil
	}
	r.Key, err = record.UnwrapKey(v.log.generation, row.Leaf, row.Key)
	switch {
	case row.Header == nil && isMissingKey(err):
		return err
	case err != nil:
		return errors.New("its record key was altered")
	case row.Header == nil || row.Body == nil:
		return nil
	}

	aead, macKey := r.Key.Expand()
	plain, err := aead.Open(nil, nil, row.Body, row.Header)
	if err != nil {
		return errBody
	}
	if mac := record.BodyMAC(macKey, plain); !hmac.Equal(mac[:], r.Header.BodyMAC[:]) {
		return errBody
	}
	r.Body, err = record.ParseBody(plain)
	if err != nil {
		return errBody
	}
	r.Plain = plain
	return nil
}

// checkEntry rebuilds the entry from what is left of the record, and compares it with the stored one.
func checkEntry(r *Record) error {
	if r.Row.Header == nil {
		return nil
	}
	lookup := r.Entry.Lookup
	if r.Readable() {
		lookup = r.Body.Lookup
	}
	want := record.NewEntry(&r.Header, lookup).Without(r.Entry.Removed)
	stored := r.Row.entry[:len(r.Row.entry)-len(record.Term{})] // without its MAC
	if !bytes.Equal(stored, want.Append(make([]byte, 0, 256))) {
		return errEntryMismatch
	}
	return nil
}
