package retention

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/event/person"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/keyring"
	"github.com/e11y-go/e11y/internal/pipeline/deadletter"
)

// A letterReader works out whom one tenant's dead letters are about. It compares keyed
// hashes, since after a grace period the subject is known by their terms alone.
type letterReader struct {
	ring     *keyring.Handle
	tenant   string
	hasher   *record.Hasher
	byteTags map[string]byte // the tags of "0" to "255"; nil until they are needed
}

// A letter is a dead letter that has been read.
type letter struct {
	*deadletter.Letter
	reader   *letterReader
	payload  snapshot.Value // absent if its event cannot be parsed
	identity *snapshot.Tape

	tags map[string]person.Match // of its subjects, with how sure it is that each is one
}

// read returns false for another tenant's letter.
func (r *letterReader) read(stored *deadletter.Letter) (l *letter, ofTenant bool) {
	l = &letter{Letter: stored, reader: r, tags: map[string]person.Match{}}
	if e, err := snapshot.Parse(stored.Event); err == nil {
		if e.Tenant != r.tenant {
			return nil, false
		}
		l.payload = e.Payload.Root()
		l.identity = e.Identity
	}
	for rest := stored.Subjects; len(rest) > 0; {
		rest = l.readTags(rest)
	}
	return l, true
}

func (r *letterReader) tagOf(id string) string { return deadletter.SubjectTag(r.ring, r.tenant, id) }

// readTags takes in the first of the tags, or the first few if an earlier release
// may have made them of the bytes of one id. It returns the rest.
func (l *letter) readTags(tags []string) (rest []string) {
	var numbers []byte
	if !l.Canonical {
		numbers = l.reader.leadingBytes(tags)
	}
	if len(numbers) == 0 {
		l.tags[tags[0]] = person.Yes
		return tags[1:]
	}
	if len(numbers)%person.UUIDSize == 0 {
		numbers = numbers[:person.UUIDSize]
	}
	oneID, manyIDs := person.ReadList(numbers)
	whole := l.reader.tagOf(person.Canonical(person.FromArray(numbers)))
	l.tags[whole] = max(l.tags[whole], oneID)
	for _, part := range tags[:len(numbers)] {
		l.tags[part] = max(l.tags[part], manyIDs)
	}
	return tags[len(numbers):]
}

// leadingBytes returns the numbers from 0 to 255 whose tags the list starts with.
func (r *letterReader) leadingBytes(tags []string) (numbers []byte) {
	if r.byteTags == nil {
		r.byteTags = map[string]byte{}
		for n := range math.MaxUint8 + 1 {
			r.byteTags[r.tagOf(strconv.Itoa(n))] = byte(n)
		}
	}
	for _, subjectTag := range tags {
		n, isByte := r.byteTags[subjectTag]
		if !isByte {
			break
		}
		numbers = append(numbers, n)
	}
	return numbers
}

// isAbout says whether the letter has a person's tag, or shows them in its payload or its actor.
func (l *letter) isAbout(terms *subjectTerms) (match person.Match) {
	for _, subjectTag := range terms.Letters {
		match = max(match, l.tags[subjectTag])
	}
	switch {
	case match == person.Yes, l.mentions(terms, l.payload), l.mentions(terms, l.identity.Root()):
		return person.Yes
	case l.Canonical:
		return match
	case l.hasHash(terms, l.payload):
		return person.Yes
	case terms.hasOpenSpellings() && l.hidesSubject():
		return person.Maybe
	}
	return match
}

// hasActor reports whether a person is the letter's actor or an impersonator: by a tag,
// a hash, or an id that goes with their email.
func (l *letter) hasActor(terms *subjectTerms) bool {
	for actor := range snapshot.Actors(l.identity) {
		id := tagOf(l.reader.hasher, record.ActorTerm, actor.Member("id").ID(), "")
		if slices.ContainsFunc(terms.ActorIDs, func(known actorID) bool { return known.AsActor == id }) {
			return true
		}
	}
	hasTag := slices.ContainsFunc(l.Actors, func(actorTag string) bool { return slices.Contains(terms.Letters, actorTag) })
	return hasTag || l.hasHash(terms, l.identity.Root())
}

// mayHideActor reports whether the letter has an actor, and no tags that say who that is.
func (l *letter) mayHideActor() bool {
	return !l.Canonical && l.identity.Root().Member("actor").Kind() == snapshot.Object
}

// hidesSubject reports whether one of the letter's tags, besides the known ones, is of no value that it shows.
func (l *letter) hidesSubject(known ...string) bool {
	hidden := slices.DeleteFunc(slices.Clone(l.Subjects), func(subjectTag string) bool {
		_, isByte := l.reader.byteTags[subjectTag]
		return isByte || slices.Contains(known, subjectTag)
	})
	for v := range l.payload.All() {
		if len(hidden) > 0 && v.Kind() < snapshot.Object {
			shown := l.reader.tagOf(string(v.AppendText(nil)))
			hidden = slices.DeleteFunc(hidden, func(subjectTag string) bool { return subjectTag == shown })
		}
	}
	return len(hidden) > 0
}

func (l *letter) hasHash(terms *subjectTerms, root snapshot.Value) bool {
	for v := range root.All() {
		if terms.isHash(l.reader.hasher, v.Text()) {
			return true
		}
	}
	return false
}

// minWordLength keeps subject 42 from being found in every text that counts something.
const minWordLength = 4

// mentions reports whether a value names a person: as a string, a word in one, a map's
// key, their bytes, or a number under a key that ends with "id".
func (l *letter) mentions(terms *subjectTerms, root snapshot.Value) bool {
	for v := range root.All() {
		key := v.Key()
		if len(key) >= minWordLength && terms.is(l.reader.hasher, key) || l.names(terms, v) {
			return true
		}
	}
	return false
}

// names is [letter.mentions] for one value, without its key and its members.
func (l *letter) names(terms *subjectTerms, v snapshot.Value) bool {
	hasher := l.reader.hasher
	switch v.Kind() {
	case snapshot.Object:
		return false
	case snapshot.Array:
		numbers, _ := v.ByteList()
		oneID, _ := person.ReadList(numbers)
		return oneID == person.Yes && terms.is(hasher, person.FromArray(numbers))
	case snapshot.String:
		isBase64 := len(l.Subjects) == 0 && slices.Contains(terms.Guesses, tagOf(hasher, record.SubjectTerm, v.Text(), ""))
		return isBase64 || isInText(terms, hasher, v.Text())
	}
	isID := strings.HasSuffix(strings.ToLower(v.Key()), "id")
	return isID && terms.is(hasher, v.ID())
}

// isInText reports whether a person's id is the whole text, or one of its words.
func isInText(terms *subjectTerms, hasher *record.Hasher, text string) bool {
	if terms.is(hasher, text) {
		return true
	}
	for word := range strings.FieldsFuncSeq(text, isWordSeparator) {
		word = strings.TrimRight(word, ".")
		if len(word) >= minWordLength && terms.is(hasher, word) {
			return true
		}
	}
	return false
}

func isWordSeparator(r rune) bool {
	return unicode.IsSpace(r) || strings.ContainsRune(`,;:"'()<>[]{}/=?&!`, r)
}
