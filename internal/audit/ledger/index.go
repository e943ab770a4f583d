package ledger

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"iter"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

// The index is not written record by record, which would touch a page for each
// term in each commit. When a span of records is complete, its entries are
// sorted into a run of pages, all at once. A query reads one page of
// each run, and the entries of the few records that no run covers yet.

// A level is a size of run. Each level covers all of its complete spans.
type level struct {
	span       uint64 // records in each run
	bucketBits int    // how many leading bits of a key choose its page
	firstSlot  uint64 // of the summary, counted from the run's first record; the buckets follow
}

var levels = [...]level{
	{span: 1 << 10, bucketBits: 4},
	{span: 1 << 15, bucketBits: 9, firstSlot: 32},
}

// A run is the index of the records from first to last.
type run struct {
	level
	first, last uint64
}

// runAt returns the run that covers a record, whether or not it is complete.
func (l level) runAt(seq uint64) run {
	first := (seq-1)/l.span*l.span + 1
	return run{level: l, first: first, last: first + l.span - 1}
}

// pages returns how many a run has: its summary, and one for each bucket.
func (l level) pages() uint64 { return 1 + 1<<l.bucketBits }

// A slot is a page's number in the log's part of the index table.
func (r run) summarySlot() uint64          { return r.first + r.firstSlot }
func (r run) lastSlot() uint64             { return r.summarySlot() + r.pages() - 1 }
func (r run) bucketSlot(key uint64) uint64 { return r.summarySlot() + 1 + key>>(64-r.bucketBits) }

// An index key is the start of a term, or of the hash of a name or an id, which are no secret.
func termKey(t record.Term) uint64 { return binary.BigEndian.Uint64(t[:]) }
func nameKey(name string) uint64   { return plainKey('n', name) }
func idKey(id string) uint64       { return plainKey('i', id) }

// plainKey returns the index key of a text that needs no keyed hash.
func plainKey(kind byte, text string) uint64 {
	message := make([]byte, 0, 64)
	message = append(message, kind)
	message = append(message, text...)
	sum := sha256.Sum256(message)
	return binary.BigEndian.Uint64(sum[:])
}

// A posting says that a record has an index key.
type posting struct{ key, seq uint64 }

// A summary lets a query skip a run.
type summary struct {
	earliest, latest int64 // of the events' times, in whole seconds
	names            []string
}

// A runBuilder gathers a run from its entries, which come in order.
type runBuilder struct {
	run
	summary
	nameKeys map[string]uint64
	buckets  [][]posting
}

// newRunBuilder takes over the memory of a finished builder of that level, if there is one.
func newRunBuilder(r run, finished *runBuilder) *runBuilder {
	b := &runBuilder{
		run:      r,
		summary:  summary{earliest: math.MaxInt64, latest: math.MinInt64},
		nameKeys: map[string]uint64{},
		buckets:  make([][]posting, r.pages()-1),
	}
	if finished != nil {
		for i := range b.buckets {
			b.buckets[i] = finished.buckets[i][:0]
		}
	}
	return b
}

func (b *runBuilder) add(seq uint64, e *record.Entry) {
	if e.Removed == record.Purge {
		return
	}
	b.earliest = min(b.earliest, e.Time.Unix())
	b.latest = max(b.latest, e.Time.Unix())
	name, known := b.nameKeys[e.Name]
	if !known {
		name = nameKey(e.Name)
		b.nameKeys[e.Name] = name
	}
	b.addPosting(name, seq)
	b.addPosting(idKey(e.ID), seq)
	for _, term := range e.Terms {
		b.addPosting(termKey(term), seq)
	}
}

func (b *runBuilder) addPosting(key, seq uint64) {
	bucket := &b.buckets[key>>(64-b.bucketBits)]
	*bucket = append(*bucket, posting{key: key, seq: seq})
}

// addStored adds the entries up to last, for a verifier that starts inside the
// run. It checks only their MACs, and leaves out those that fail.
func (b *runBuilder) addStored(v *View, last uint64) error {
	return v.eachValue(entriesTable, b.first, last, func(seq uint64, sealed []byte) error {
		if e, err := v.openEntry(seq, sealed); err == nil {
			b.add(seq, &e)
		}
		return nil
	})
}

// finish returns the run's sealed pages, from its summary on.
func (b *runBuilder) finish(v *View) [][]byte {
	pages := [][]byte{b.summaryPage()}
	for _, bucket := range b.buckets {
		pages = append(pages, b.encodePostings(bucket))
	}
	for i, page := range pages {
		slot := b.summarySlot() + uint64(i)
		pages[i] = v.tenant.hasher.Seal(record.IndexMAC, v.place(slot), page)
	}
	return pages
}

// summaryPage returns the earliest and the latest time, then the names in order.
func (b *runBuilder) summaryPage() []byte {
	page := binary.BigEndian.AppendUint64(nil, uint64(b.earliest))
	page = binary.BigEndian.AppendUint64(page, uint64(b.latest))
	names := slices.Sorted(maps.Keys(b.nameKeys))
	return append(page, strings.Join(names, " ")...)
}

// encodePostings sorts a bucket and encodes it: each key, then the steps from one
// record that has it to the next, then a zero.
func (r run) encodePostings(bucket []posting) []byte {
	slices.SortFunc(bucket, func(a, b posting) int {
		if a.key != b.key {
			return cmp.Compare(a.key, b.key)
		}
		return cmp.Compare(a.seq, b.seq)
	})
	page := make([]byte, 0, 6*len(bucket)+32)
	var previous uint64
	for i, p := range bucket {
		if i == 0 || p.key != bucket[i-1].key {
			page = binary.BigEndian.AppendUint64(page, p.key)
			previous = r.first - 1
		}
		if p.seq > previous { // a record may have a key twice
			page = binary.AppendUvarint(page, p.seq-previous)
			previous = p.seq
		}
		if i+1 == len(bucket) || p.key != bucket[i+1].key {
			page = append(page, 0)
		}
	}
	return page
}

// buildRun returns the sealed pages that a complete run must have, with their binding.
// It fails rather than leave a record out.
func (v *View) buildRun(r run) (pages [][]byte, b *binding, err error) {
	builder := newRunBuilder(r, nil)
	var legacy []uint64
	var archived []posting
	err = v.eachEntry(r.first, r.last, func(seq uint64, e record.Entry) {
		builder.add(seq, &e)
		if v.needsAliases(&e) {
			legacy = append(legacy, seq)
		} else if v.IsArchivedLegacy(&e) {
			archived = append(archived, posting{key: archivedKey, seq: seq})
		}
	})
	if err != nil {
		return nil, nil, err
	}
	aliases, err := v.buildAliases(legacy)
	if err != nil {
		return nil, nil, err
	}
	pages = builder.finish(v)
	return pages, newBinding(v.facts.head, pages, r.encodePostings(append(aliases, archived...))), nil
}

// writeRun stores a complete run, whose slots are empty.
func (tx *Tx) writeRun(r run) error {
	var pages [][]byte
	var b *binding
	err := errUnbound
	if r.level != levels[0] && !tx.restoring {
		pages, b, err = tx.mergeRun(r)
	}
	if errors.Is(err, errUnbound) {
		pages, b, err = tx.buildRun(r)
	}
	if err != nil {
		return err
	}
	rows := sqldb.Rows{Table: indexTable}
	for i, page := range pages {
		rows.Add(tx.pos(r.summarySlot()+uint64(i)), page)
	}
	if err := tx.insert(&rows); err != nil {
		return err
	}

	return tx.replaceBinding(r, b)
}

// rewriteRun is writeRun for a run that may be stored already.
func (tx *Tx) rewriteRun(r run) error {
	err := tx.conn.Exec(`DELETE FROM e11y_index WHERE pos BETWEEN $1 AND $2`, tx.between(r.summarySlot(), r.lastSlot())...)
	if err != nil {
		return err
	}
	return tx.writeRun(r)
}

// hasPages reports whether the store has exactly these pages of a run.
func (v *View) hasPages(r run, pages [][]byte) (bool, error) {
	var matching uint64
	err := v.eachValue(indexTable, r.summarySlot(), r.lastSlot(), func(slot uint64, page []byte) error {
		if bytes.Equal(page, pages[slot-r.summarySlot()]) {
			matching++
		}
		return nil
	})
	return matching == r.pages(), err
}

func (v *View) summary(r run) (summary, error) {
	page, err := v.page(r, r.summarySlot())
	if err != nil {
		return summary{}, err
	}
	return parseSummary(page), nil
}

func parseSummary(page []byte) summary {
	be := binary.BigEndian
	return summary{
		earliest: int64(be.Uint64(page)),
		latest:   int64(be.Uint64(page[8:])),
		names:    strings.Fields(string(page[16:])),
	}
}

// postings returns the records of a run that have the key, in order.
func (v *View) postings(r run, key uint64) ([]uint64, error) {
	page, err := v.page(r, r.bucketSlot(key))
	return r.findPostings(page, key), err
}

// findPostings returns the records that a bucket's page lists for a key.
func (r run) findPostings(page []byte, key uint64) []uint64 {
	for pageKey, steps := range pageKeys(page) {
		if pageKey == key {
			return decodeSteps(steps, r.first-1)
		}
		if pageKey > key { // keys are in order
			break
		}
	}
	return nil
}

// pageKeys yields each key of a bucket's page, with its steps.
func pageKeys(page []byte) iter.Seq2[uint64, []byte] {
	const keySize = 8
	return func(yield func(uint64, []byte) bool) {
		for rest := page; len(rest) > 0; {
			// A step is never zero, so no byte of it is.
			end := keySize + bytes.IndexByte(rest[keySize:], 0)
			if !yield(binary.BigEndian.Uint64(rest), rest[keySize:end]) {
				return
			}
			rest = rest[end+1:]
		}
	}
}

// decodeSteps returns the sequence numbers that the steps lead to from seq.
func decodeSteps(steps []byte, seq uint64) (seqs []uint64) {
	for len(steps) > 0 {
		step, n := binary.Uvarint(steps)
		steps = steps[n:]
		seq += step
		seqs = append(seqs, seq)
	}
	return seqs
}
