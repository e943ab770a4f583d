package ledger

import (
	"encoding/hex"
	"math"
	"slices"
	"strconv"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/event/person"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/pii/filter"
)

// A legacyReader works out the [Filing] of a record that an earlier release filed under
// its ids as they were written: in their own case, bytes in base64, a byte array under each
// of its numbers, and a sql.NullString under "true" too.
type legacyReader struct {
	view    *View
	hasher  *record.Hasher
	entry   *record.Entry
	payload payloadClues
	filing  Filing

	shown    map[record.Term]bool // the entry's terms that the content accounts for
	replaced map[record.Use]int   // values in whose place a policy has put something else
	hidden   []record.Use         // of the ids whose spelling is unknown
	mixed    bool                 // the bytes of several hidden subjects may be mixed
}

// readLegacy returns the filing of a legacy record. Content that cannot be parsed counts as not there.
func (v *View) readLegacy(r *Record) Filing {
	l := &legacyReader{view: v, hasher: v.tenant.hasher, entry: &r.Entry, shown: map[record.Term]bool{}}
	l.replaced = map[record.Use]int{}
	l.filing.Legacy = true
	l.filing.Unread = !r.Readable() || l.readContent(r) != nil

	unshown := slices.DeleteFunc(slices.Clone(r.Entry.Terms), func(term record.Term) bool { return l.shown[term] })
	removed := len(unshown) // fields that a policy has removed
	for _, n := range l.replaced {
		removed -= n
	}
	if !l.filing.Unread && removed > 0 {
		l.noteHidden(record.SubjectTerm)
		l.noteHidden(record.ActorTerm)
		l.noteHidden(record.ResourceTerm)
	}
	l.filing.unshown = l.withoutSplitID(unshown)
	l.filing.sure = append(l.filing.sure, l.filing.unshown...)
	l.countHidden(max(removed, 0))
	return l.filing
}

// countHidden notes how many ids of each use may be hidden. A removed field may have had any use.
func (l *legacyReader) countHidden(removed int) {
	if len(l.hidden) == 0 {
		return
	}
	l.filing.hidden = map[record.Use]int{}
	for _, use := range l.hidden {
		l.filing.hidden[use] = min(l.replaced[use]+removed, len(l.filing.unshown))
	}
	if l.mixed {
		l.filing.hidden[record.SubjectTerm]++
	}
}

func (l *legacyReader) readContent(r *Record) error {
	roles, err := r.Roles()
	if err != nil {
		return err
	}
	e, err := r.Event()
	if err != nil {
		return err
	}
	if len(roles.Subjects)+len(roles.Resources) > 0 {
		l.payload.read(e.Payload.Root(), false)
	}

	l.readIDs(subjectRole, roles.Subjects)
	idsByType := map[string][]string{}
	for _, resource := range roles.Resources {
		idsByType[resource.Type] = append(idsByType[resource.Type], resource.ID)
	}
	for resourceType, ids := range idsByType {
		l.readIDs(resourceRole(resourceType), ids)
		l.readID(role{use: record.TypeTerm}, resourceType, person.Yes)
	}
	for _, name := range snapshot.ActorNames(e.Identity) {
		l.readID(actorRole, name, person.Yes)
	}
	l.readID(outcomeRole, roles.Outcome, person.Yes)
	l.readID(role{use: record.ReasonTerm}, roles.Reason, person.Yes)
	return nil
}

// readIDs files the ids of one role, some of which may be parts of one value of the payload.
func (l *legacyReader) readIDs(r role, ids []string) {
	matches := slices.Repeat([]person.Match{person.Yes}, len(ids))
	for start := range ids {
		for _, split := range l.payload.splitsAt(ids[start:]) {
			for i := range split.parts {
				matches[start+i] = min(matches[start+i], split.asParts)
			}
			l.file(r.term(l.hasher, r.canonical(split.whole)), split.asWhole)
			if split.asWhole != person.No && split.asParts != person.Yes {
				l.filing.Split = true
			}
		}
	}
	for i, id := range ids {
		l.readID(r, id, matches[i])
		if decoded, ok := l.payload.decoded[id]; ok {
			l.file(r.term(l.hasher, r.canonical(decoded)), matches[i])
		}
	}
}

// readID files one value of the content.
func (l *legacyReader) readID(r role, id string, match person.Match) {
	if id == "" {
		return
	}
	term := r.term(l.hasher, id)
	if !l.entry.Has(term) {
		l.readReplaced(r, id)
		return
	}
	l.shown[term] = true
	l.file(term, match)
	isExact := r.use == record.TypeTerm || r.use == record.ReasonTerm
	if canonical := r.canonical(id); canonical != id && !isExact {
		l.file(r.term(l.hasher, canonical), match)
	}
}

// readReplaced files what can be told from the text that a policy has put in place of an id.
func (l *legacyReader) readReplaced(r role, text string) {
	const hashSize = 32
	l.replaced[r.use]++
	if r.use == record.ReasonTerm {
		return
	}
	if sum, err := hex.DecodeString(text); err == nil && len(sum) == hashSize {
		l.file(r.traceTerm(l.hasher, hashTrace, text), person.Yes)
		return
	}
	id, err := filter.Decrypt(l.view.log.ring, l.view.tenant.name, text)
	if err != nil || !l.entry.Has(r.term(l.hasher, id)) {
		l.noteHidden(r.use)
		return
	}
	l.file(r.term(l.hasher, r.canonical(id)), person.Yes)
}

func (l *legacyReader) noteHidden(use record.Use) {
	isID := use == record.SubjectTerm || use == record.ActorTerm || use == record.ResourceTerm
	if isID && !slices.Contains(l.hidden, use) {
		l.hidden = append(l.hidden, use)
		l.file(role{use: use}.traceTerm(l.hasher, hiddenTrace, ""), person.Yes)
	}
}

func (l *legacyReader) file(term record.Term, match person.Match) {
	switch match {
	case person.Yes:
		l.filing.sure = append(l.filing.sure, term)
	case person.Maybe:
		l.filing.doubtful = append(l.filing.doubtful, term)
	}
}

// withoutSplitID looks among terms that the content does not show for the bytes of a
// UUID as subjects. Their order is lost, but enough different bytes still tell one id
// from another. It files what it finds, and returns the other terms.
func (l *legacyReader) withoutSplitID(unshown []record.Term) (others []record.Term) {
	const minDistinct = 12 // of 16 random bytes, fewer differ once in 30,000 times
	if len(unshown) == 0 || len(unshown) < minDistinct && !l.payload.hasListOf16 {
		return unshown
	}
	var numbers []byte
	var numberTerms []record.Term
	for n := range math.MaxUint8 + 1 {
		if term := subjectRole.term(l.hasher, strconv.Itoa(n)); slices.Contains(unshown, term) {
			numbers = append(numbers, byte(n))
			numberTerms = append(numberTerms, term)
		}
	}
	if len(numbers) == 0 {
		return unshown
	}
	small := numbers[len(numbers)-1] < 128
	likeOneID := !small && len(numbers) >= minDistinct && len(numbers) <= person.UUIDSize
	likeList := small && len(numbers) == person.UUIDSize
	if !likeOneID && (likeList || !l.payload.hasListOf16) {
		return unshown
	}

	match := person.Maybe
	if likeOneID {
		match = person.Yes
	} else {
		l.noteHidden(record.SubjectTerm)
		l.mixed = true
	}
	l.file(subjectRole.traceTerm(l.hasher, byteSetTrace, string(numbers)), match)
	l.filing.Split = true
	l.filing.doubtful = append(l.filing.doubtful, numberTerms...)
	return slices.DeleteFunc(unshown, func(term record.Term) bool { return slices.Contains(numberTerms, term) })
}
