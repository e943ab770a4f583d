package retention

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/event/person"
	"github.com/e11y-go/e11y/internal/event/snapshot"
)

// maxMention is the length in bytes of the longest id that is found in free text by its terms.
const maxMention = 256

// findWord returns the place of the first stretch of text that isWord accepts, that has at
// most maxLength bytes, and that has no letter or digit beside it.
func findWord(text string, maxLength int, isWord func(string) bool) (start, end int, found bool) {
	var starts, ends []int
	afterWordRune := false
	for i, r := range text {
		if !afterWordRune && !unicode.IsSpace(r) {
			starts = append(starts, i)
		}
		afterWordRune = unicode.IsLetter(r) || unicode.IsDigit(r)
		if !afterWordRune {
			ends = append(ends, i)
		}
	}
	ends = append(ends, len(text))
	for _, start := range starts {
		first, _ := slices.BinarySearch(ends, start+1)
		for _, end := range ends[first:] {
			if end-start > maxLength {
				break
			}
			last, _ := utf8.DecodeLastRuneInString(text[:end])
			if !unicode.IsSpace(last) && isWord(text[start:end]) {
				return start, end, true
			}
		}
	}
	return 0, 0, false
}

// redactWords puts "[subject]" wherever [findWord] finds something.
func redactWords(text string, maxLength int, isWord func(string) bool) string {
	var out strings.Builder
	for {
		start, end, found := findWord(text, maxLength, isWord)
		if !found {
			return out.String() + text
		}
		out.WriteString(text[:start] + "[subject]")
		text = text[end:]
	}
}

// redactSubject cuts a subject out of a reason, in any case.
func redactSubject(reason, subject string) string {
	subject = strings.TrimSpace(subject)
	canonical := person.Canonical(subject)
	return redactWords(reason, maxText, func(word string) bool {
		return strings.EqualFold(word, subject) || strings.EqualFold(word, canonical)
	})
}

// wordTest returns a test of whether a stretch of free text is the person's id.
func (t *subjectTerms) wordTest(h termMaker) func(string) bool {
	if len(t.Words) > 0 {
		return func(word string) bool { return slices.Contains(t.Words, wordTerm(h, word)) }
	}
	// An earlier release has recorded one spelling.
	return func(word string) bool {
		lower := strings.ToLower(word)
		spellings := append(person.Spellings(word), lower, person.Capitalize(lower, len(lower)))
		return slices.ContainsFunc(spellings, func(spelling string) bool { return t.is(h, spelling) })
	}
}

// A mentionFinder looks for a person in the free text of the log's own records.
type mentionFinder struct {
	isWord func(string) bool
	cache  map[string]bool // most of the texts come again and again

	seqs     []string // of the first few records that mention the person
	count    int
	archived bool // some records could not be looked at
}

// noteMentions lists as not reached the log's own records that name the subject in a reason, a
// purpose or the like. They stay, being the evidence of who held, read or removed what.
func (er *eraser) noteMentions(ctx context.Context) error {
	f := &mentionFinder{isWord: er.found.terms.wordTest(er.hasher(ctx)), cache: map[string]bool{}}
	size := uint64(1) // until the first view tells
	for first := uint64(1); first <= size; first += entriesPerView {
		q := ledger.Query{Name: ledger.OwnNamePrefix + "*", First: first, Last: first + entriesPerView - 1, Removed: true}
		err := er.view(ctx, func(v *ledger.View) error {
			size = v.Size
			for r, err := range v.Find(q) {
				if err == nil && !containsSorted(er.found.seqs, r.Row.Seq) { // those are erased, or listed as kept
					err = f.visit(r)
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	if f.count > 0 {
		er.notReached("The log's own records that name the subject in a reason, a purpose or other free text (%d), "+
			"such as record %s.", f.count, strings.Join(f.seqs, ", "))
	}
	if f.archived {
		er.notReached("Reasons and purposes in those of the log's own records that are in an archive.")
	}
	return nil
}

func (f *mentionFinder) visit(r *ledger.Record) error {
	const maxListed = 20
	if !r.Readable() {
		f.archived = f.archived || isArchived(&r.Entry)
		return nil
	}
	e, err := r.Event()
	if err != nil {
		return err
	}
	for v := range e.Payload.Root().All() {
		if v.Kind() != snapshot.String || !f.isIn(v.Text()) {
			continue
		}
		f.count++
		if len(f.seqs) < maxListed {
			f.seqs = append(f.seqs, strconv.FormatUint(r.Row.Seq, 10))
		}
		break
	}
	return nil
}

func (f *mentionFinder) isIn(text string) bool {
	const maxCached = 1024
	found, cached := f.cache[text]
	if cached {
		return found
	}
	if len(f.cache) == maxCached {
		clear(f.cache)
	}
	_, _, found = findWord(text, maxMention, f.isWord)
	f.cache[strings.Clone(text)] = found
	return found
}
