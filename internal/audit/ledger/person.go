package ledger

import (
	"encoding/base64"
	"slices"
	"strconv"
	"strings"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/event/person"
	"github.com/e11y-go/e11y/internal/pii/filter"
)

// Queries, holds, erasures and exports all match the same way: an id becomes its
// [Spellings], a record its [Filing], and [Filing.Match] compares the two.

// canonicalMarker is among the terms of each record that is filed under canonical ids.
// A record without it is a legacy one, filed under its ids as they were written.
// It sorts after the others.
var canonicalMarker = record.Term([]byte("\xff\xff\xff\xff\xff\xff\xffcanonical"))

// isLegacy reports whether a record still has terms, and they may not be canonical.
func (v *View) isLegacy(e *record.Entry) bool {
	return !e.Removed.Has(record.TermsPart) && !e.Has(canonicalMarker)
}

// A role is one of the ways in which a record can name an id.
type role struct {
	use          record.Use
	resourceType string // for [record.ResourceTerm]
}

var (
	subjectRole = role{use: record.SubjectTerm}
	actorRole   = role{use: record.ActorTerm}
	outcomeRole = role{use: record.OutcomeTerm}
)

func resourceRole(resourceType string) role {
	return role{use: record.ResourceTerm, resourceType: resourceType}
}

// term returns the term of an id as it is written.
func (r role) term(h *record.Hasher, id string) record.Term {
	if r.use == record.ResourceTerm {
		return h.Term(r.use, r.resourceType, id)
	}
	return h.Term(r.use, id, "")
}

func (r role) canonical(id string) string {
	if r.use == record.OutcomeTerm {
		return CanonicalOutcome(id)
	}
	return person.Canonical(id)
}

// The traces of an id that a legacy record may have in place of the id.
const (
	hashTrace    = "hash"     // what pii:"hash" made of it
	byteSetTrace = "byte set" // its bytes, each once and in order
	hiddenTrace  = "hidden"   // none but that a policy hid some id
)

// traceTerm returns the term of a trace. No record is stored with it: its first part
// is empty, unlike that of any id's term.
func (r role) traceTerm(h *record.Hasher, trace, text string) record.Term {
	return h.Term(r.use, "", trace+" "+strconv.Quote(r.resourceType)+text)
}

// Spellings is the terms by which one id is found. It does not give the id away.
type Spellings struct {
	Terms []record.Term // each stands for the id; the canonical one is first

	// Guesses are of the id's encodings, which may be other ids too. They count only
	// in a legacy record whose content does not tell.
	Guesses []record.Term
}

// SubjectSpellings returns how a subject is found.
func (v *View) SubjectSpellings(id string) Spellings { return v.spellings(subjectRole, id) }

// ActorSpellings returns how an actor or an impersonator is found, by id or by email.
func (v *View) ActorSpellings(id string) Spellings { return v.spellings(actorRole, id) }

// ResourceSpellings returns how a resource with an id is found.
func (v *View) ResourceSpellings(r Resource) Spellings {
	return v.spellings(resourceRole(r.Type), r.ID)
}

func (v *View) spellings(r role, id string) (s Spellings) {
	h := v.tenant.hasher
	texts := person.Spellings(id)
	if r == outcomeRole {
		lower := r.canonical(id)
		texts = []string{lower, id, strings.ToUpper(lower), person.Capitalize(lower, 1)}
	}
	for _, text := range texts {
		s.Terms = addTerm(s.Terms, r.term(h, text))
	}
	if person.IgnoresCase(id) {
		// The hash of an email is the same in any case, but for letters with two lower forms. That of a UUID is not.
		var hashed []string
		for _, text := range []string{texts[0], strings.ToUpper(texts[0]), person.Lower(texts[0]), id} {
			if slices.Contains(hashed, text) {
				continue
			}
			hashed = append(hashed, text)
			s.Terms = addTerm(s.Terms, r.traceTerm(h, hashTrace, filter.Hash(v.log.ring, v.tenant.name, text)))
		}
	}
	if r == actorRole || r == outcomeRole {
		return s
	}

	encoded := []string{texts[0], id}
	if raw := person.ToBytes(id); raw != nil {
		encoded = append(encoded, string(raw))
		s.Terms = addTerm(s.Terms, r.traceTerm(h, byteSetTrace, byteSet(raw)))
	}
	for _, text := range encoded {
		s.Guesses = addTerm(s.Guesses, r.term(h, base64.StdEncoding.EncodeToString([]byte(text))))
	}
	return s
}

func byteSet(b []byte) string { return string(slices.Compact(slices.Sorted(slices.Values(b)))) }

func addTerm(terms []record.Term, term record.Term) []record.Term {
	if slices.Contains(terms, term) {
		return terms
	}
	return append(terms, term)
}

// HiddenIDs returns what finds the legacy records in which a policy has hidden
// a subject, an actor or a resource in a way that leaves its spelling unknown.
func (v *View) HiddenIDs(use record.Use) Spellings {
	return Spellings{Terms: []record.Term{role{use: use}.traceTerm(v.tenant.hasher, hiddenTrace, "")}}
}

// HashTerm returns the term in the [Spellings] of a subject or an actor whose email or UUID has that pii hash.
func HashTerm(h *record.Hasher, use record.Use, hash string) record.Term {
	return role{use: use}.traceTerm(h, hashTrace, hash)
}

// A Filing is the ids that a record stands for, as terms.
type Filing struct {
	Legacy bool
	// Unread marks a legacy record whose content is in an archive. It may name
	// an id in a spelling that [Filing.Match] does not know.
	Unread bool
	// Split marks a legacy record that was filed under the single bytes of an id.
	Split bool

	sure     []record.Term
	doubtful []record.Term
	unshown  []record.Term // of sure, those whose ids the content does not show

	hidden map[record.Use]int // at most how many ids of each use a policy has hidden
}

// MayHide reports whether a policy has hidden an id of that use, which may be any in some spelling.
// The id with the known spellings does not count, if the record has it.
func (f *Filing) MayHide(use record.Use, known Spellings) bool {
	n := f.hidden[use]
	for _, term := range f.unshown {
		if slices.Contains(known.Terms, term) || slices.Contains(known.Guesses, term) {
			n--
		}
	}
	return n > 0
}

// FilingOf returns a record's filing. Only a legacy record's content is looked at.
// It reads nothing from the store, and may be called on any goroutine.
func (v *View) FilingOf(r *Record) Filing {
	if !v.isLegacy(&r.Entry) || len(r.Entry.Terms) == 0 {
		return Filing{sure: r.Entry.Terms}
	}
	return v.readLegacy(r)
}

// Match says whether the record names the id.
func (f *Filing) Match(s Spellings) person.Match {
	switch {
	case sharesTerm(f.sure, s.Terms), sharesTerm(f.unshown, s.Guesses):
		return person.Yes
	case sharesTerm(f.doubtful, s.Terms):
		return person.Maybe
	}
	return person.No
}

func sharesTerm(a, b []record.Term) bool {
	return slices.ContainsFunc(a, func(term record.Term) bool { return slices.Contains(b, term) })
}

// aliasTerms returns the terms that a Readable legacy record may be looked for by, and
// was not stored with. They only make it a candidate: its [Filing] decides.
func (v *View) aliasTerms(r *Record) (aliases []record.Term) {
	if !r.Readable() {
		return nil
	}
	f := v.FilingOf(r)
	for _, term := range slices.Concat(f.sure, f.doubtful) {
		if !r.Entry.Has(term) {
			aliases = addTerm(aliases, term)
		}
	}
	return aliases
}

// needsContent reports whether the store has content that an entry's filing depends on.
func (v *View) needsContent(e *record.Entry) bool {
	return v.isLegacy(e) && len(e.Terms) > 0 && !e.Removed.Has(record.BodyPart)
}

// IsArchivedLegacy reports whether an entry's filing depends on content that is only in an archive.
func (v *View) IsArchivedLegacy(e *record.Entry) bool {
	return v.isLegacy(e) && len(e.Terms) > 0 && e.Removed.Has(record.BodyPart)
}

// EachFiling calls do with the entry and the filing of some records. It is for counting
// and planning, since it reads and verifies a record only if its filing needs that.
func (v *View) EachFiling(seqs []uint64, do func(seq uint64, e *record.Entry, f *Filing)) error {
	for chunk := range slices.Chunk(seqs, maxChunkRecords) {
		entries, err := v.EntriesOf(chunk)
		if err != nil {
			return err
		}
		for i, seq := range chunk {
			r := &Record{Entry: entries[i]}
			if v.needsContent(&r.Entry) {
				found, err := v.Records(seq)
				if err != nil {
					return err
				}
				r = found[0]
			}
			f := v.FilingOf(r)
			do(seq, &r.Entry, &f)
		}
	}
	return nil
}

// Candidates returns, in order, the records that may name any of the ids. The
// caller must check each by its [Filing].
func (v *View) Candidates(ids ...Spellings) (seqs []uint64, err error) {
	var anyOf Spellings
	for _, id := range ids {
		anyOf.Terms = append(anyOf.Terms, id.Terms...)
		anyOf.Guesses = append(anyOf.Guesses, id.Guesses...)
	}
	m := &Matcher{view: v, ids: []Spellings{anyOf}}
	err = v.eachCandidateRun(m, func(found []uint64) error {
		seqs = append(seqs, found...)
		return nil
	})
	return seqs, err
}

// idPostings returns, in order, the records of a complete run that may name an id.
func (v *View) idPostings(r run, s Spellings) (seqs []uint64, err error) {
	for _, term := range slices.Concat(s.Terms, s.Guesses) {
		found, err := v.postings(r, termKey(term))
		if err != nil {
			return nil, err
		}
		seqs = append(seqs, found...)
	}
	for _, term := range s.Terms {
		found, err := v.aliasPostings(r, termKey(term))
		if err != nil {
			return nil, err
		}
		seqs = append(seqs, found...)
	}
	slices.Sort(seqs)
	return slices.Compact(seqs), nil
}
