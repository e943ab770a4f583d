package ledger

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"slices"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/mem"
)

// An annex is what one of the log's own records signs for the ledger's use, and
// does not show. It is stored as further members of the body's roles.
type annex struct {
	Marks    termList `json:"marks,omitempty"`    // of rows outside the tree; see [markKind]
	Tokens   termList `json:"tokens,omitempty"`   // the vault's slots that erased records referred to
	Standing []uint64 `json:"standing,omitempty"` // see chainRelinked
}

// A markKind keeps the marks of different things apart. An origin and a slot of
// the vault are keyed hashes already, and are their own marks.
type markKind string

const (
	archivedEntryMark markKind = "entry"     // the entry that an archived record keeps
	erasedValueMark   markKind = "value"     // a row of the vault that was destroyed
	erasedSubjectMark markKind = "subject"   // a subject whose links to the vault were
	keptLinkMark      markKind = "kept"      // one of those links that stayed
	tokenMark         markKind = "token"     // beside a token's slot among a record's terms
	pseudonymMark     markKind = "pseudonym" // the same for a pseudonym's
)

func (t *tenant) mark(kind markKind, parts ...[]byte) record.Term {
	return t.hasher.Term(record.MarkTerm, string(kind), mem.String(slices.Concat(parts...)))
}

// A termList is written as one base64 string.
type termList []record.Term

func (l termList) MarshalText() ([]byte, error) {
	joined := make([]byte, 0, len(l)*len(record.Term{}))
	for i := range l {
		joined = append(joined, l[i][:]...)
	}
	return base64.StdEncoding.AppendEncode(nil, joined), nil
}

func (l *termList) UnmarshalText(text []byte) error {
	joined, err := base64.StdEncoding.AppendDecode(nil, text)
	if err != nil || len(joined)%len(record.Term{}) != 0 {
		return record.ErrMalformed
	}
	for term := range slices.Chunk(joined, len(record.Term{})) {
		*l = append(*l, record.Term(term))
	}
	return nil
}

// has reports whether the list, which is sorted, has a term.
func (l termList) has(term record.Term) bool {
	_, found := slices.BinarySearchFunc(l, term, compareTerms)
	return found
}

func (l termList) sorted() termList {
	slices.SortFunc(l, compareTerms)
	return slices.Compact(l)
}

func compareTerms(a, b record.Term) int { return bytes.Compare(a[:], b[:]) }

// attach puts an annex into the body of a draft that has none.
func (d *Draft) attach(a *annex) {
	a.Marks = a.Marks.sorted()
	a.Tokens = a.Tokens.sorted()
	object, _ := json.Marshal(a) // its types cannot fail
	if string(object) == "{}" {
		return
	}
	body, _ := record.ParseBody(d.plain) // this process has just written it
	if n := len(body.Roles); n > 0 {
		object = slices.Concat(body.Roles[:n-1], []byte(","), object[1:])
	}
	body.Roles = object
	d.plain = body.Append(nil)
	_, macKey := d.key.Expand()
	d.header.BodyMAC = record.BodyMAC(macKey, d.plain)
}

// annexOf returns the annex of one of the log's own records. It is empty if the
// record has none, or is not readable.
func annexOf(r *Record) *annex {
	a := new(annex)
	_ = json.Unmarshal(r.Body.Roles, a) // the body is authentic, so this fails only if it is empty
	return a
}

// annexAt returns the annex of a removal. A view keeps the last few.
func (v *View) annexAt(seq uint64) (*annex, error) {
	const maxKept = 64
	if a := v.annexes[seq]; a != nil {
		return a, nil
	}
	r, err := v.removalRecord(seq)
	if err != nil {
		return nil, err
	}
	if v.annexes == nil || len(v.annexes) >= maxKept {
		v.annexes = map[uint64]*annex{}
	}
	v.annexes[seq] = annexOf(r)
	return v.annexes[seq], nil
}

// removalRecord reads a removal without its entry, which a repair may have yet to rebuild.
// It has no content if a repair has given that up.
func (v *View) removalRecord(seq uint64) (*Record, error) {
	rows, err := v.rowsAt([]uint64{seq})
	if err != nil {
		return nil, err
	}
	r := &Record{Row: rows[seq]}
	damage := v.openWhole(r)
	if damage == nil {
		return r, v.checkInTree([]Row{r.Row})
	}
	rs, err := v.removalsFrom(seq)
	if err != nil {
		return nil, err
	}
	if !rs.destroyed.Has(seq) {
		return nil, recordError(seq, damage)
	}
	return new(Record), nil
}

// erasureMarks holds the marks of some erasures, each with the newest record that has it.
type erasureMarks struct {
	read   record.Ranges // the part of the log that they are from
	newest map[record.Term]uint64
}

// loadErasureMarks makes [View.erasedAt] answer for the erasures from first on.
func (v *View) loadErasureMarks(first uint64) error {
	rs, err := v.removalsFrom(first)
	if err != nil || first > v.committed {
		return err
	}
	known := v.known
	wanted := record.Range{First: first, Last: v.committed}
	known.mu.Lock()
	unread := record.Ranges{wanted}.Without(known.erased.read)
	known.mu.Unlock()

	found := map[record.Term]uint64{}
	for _, part := range unread {
		for _, r := range rs.between(part.First, part.Last) {
			if !isErasureName(r.name) {
				continue
			}
			a, err := v.annexAt(r.seq)
			if err != nil {
				return err
			}
			for _, mark := range a.Marks {
				found[mark] = r.seq
			}
		}
	}

	known.mu.Lock()
	defer known.mu.Unlock()
	if known.erased.newest == nil {
		known.erased.newest = map[record.Term]uint64{}
	}
	for mark, seq := range found {
		known.erased.newest[mark] = max(known.erased.newest[mark], seq)
	}
	known.erased.read = record.Union(append(known.erased.read, wanted))
	return nil
}

// loadRecentErasureMarks is loadErasureMarks for a call that must not take long.
func (v *View) loadRecentErasureMarks() error {
	first, err := v.boundSince()
	if err != nil {
		return err
	}
	return v.loadErasureMarks(first)
}

// erasedAt returns the newest erasure that has a mark, or 0.
func (v *View) erasedAt(mark record.Term) uint64 {
	v.known.mu.Lock()
	defer v.known.mu.Unlock()
	if seq := v.known.erased.newest[mark]; seq <= v.Size {
		return seq
	}
	return 0 // it came after this view
}
