package retention

import (
	"context"
	"encoding/hex"
	"slices"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/event/person"
	"github.com/e11y-go/e11y/internal/pipeline/deadletter"
)

// A tag is a term of the index, or a dead letter's tag, in a record's payload.
type tag record.Term

func (t tag) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, t[:]), nil }

func (t *tag) UnmarshalText(text []byte) error {
	decoded, err := hex.AppendDecode(nil, text)
	copy(t[:], decoded)
	if err != nil || len(decoded) != len(t) {
		return record.ErrMalformed
	}
	return nil
}

func (m *Manager) hasher(ctx context.Context) *record.Hasher {
	return record.NewHasher(m.log.Ring().Set(), event.TenantFrom(ctx))
}

// tagOf returns the term of a value, or the zero tag if the value is empty.
func tagOf(h *record.Hasher, use record.Use, first, second string) tag {
	if first == "" {
		return tag{}
	}
	return tag(h.Term(use, first, second))
}

func convertTerms[To, From ~[16]byte](terms []From) []To {
	converted := make([]To, len(terms))
	for i, term := range terms {
		converted[i] = To(term)
	}
	return converted
}

// subjectTerms is a person as keyed hashes of the spellings of their id. An erasure
// knows no more of its subject, since its records are kept for good.
type subjectTerms struct {
	Subject  []tag     `json:"subject,omitempty"` // these two are their [ledger.Spellings] as a subject
	Guesses  []tag     `json:"guesses,omitempty"`
	Actor    []tag     `json:"actor,omitempty"`
	Letters  []string  `json:"letters,omitempty"` // the tags of their dead letters
	Words    []tag     `json:"words,omitempty"`   // see wordTerm
	ActorIDs []actorID `json:"actor_ids,omitempty"`
	AnyCase  bool      `json:"any_case,omitempty"` // the id has more spellings than can be listed
	Legacy   bool      `json:"legacy,omitempty"`   // an earlier release has filed the person in a way that terms may not cover
}

// An actorID is the id of an actor who has the subject's email. The vault has
// the actor's entries under it.
type actorID struct {
	AsSubject tag `json:"subject"`
	AsActor   tag `json:"actor"`
}

// termsOf returns the terms of a person's id.
func (m *Manager) termsOf(v *ledger.View, id string) subjectTerms {
	asSubject := v.SubjectSpellings(id)
	terms := subjectTerms{
		Subject: convertTerms[tag](asSubject.Terms),
		Guesses: convertTerms[tag](asSubject.Guesses),
		Actor:   convertTerms[tag](v.ActorSpellings(id).Terms),
		Words:   []tag{wordTerm(v, id)},
		AnyCase: person.IgnoresCase(id),
	}
	spellings := person.Spellings(id)
	if raw := string(person.ToBytes(id)); raw != "" { // as earlier releases gave bytes to the vault and to letters
		spellings = append(spellings, raw)
		terms.Subject = append(terms.Subject, tag(v.Term(record.SubjectTerm, raw, "")))
	}
	for _, spelling := range spellings {
		terms.Letters = append(terms.Letters, deadletter.SubjectTag(m.log.Ring(), v.Tenant(), spelling))
	}
	return terms
}

// A termMaker makes one tenant's terms. It is a view or a hasher.
type termMaker interface {
	Term(use record.Use, first, second string) record.Term
}

// wordTerm returns the term by which any id is known in free text, where case means nothing.
func wordTerm(h termMaker, id string) tag {
	return tag(h.Term(record.SubjectTerm, person.Fold(person.Canonical(id)), "word"))
}

// add takes in more terms of the same person, and returns those that are new.
func (t *subjectTerms) add(more subjectTerms) (added subjectTerms) {
	added = subjectTerms{
		Subject:  addMissing(&t.Subject, more.Subject),
		Guesses:  addMissing(&t.Guesses, more.Guesses),
		Actor:    addMissing(&t.Actor, more.Actor),
		Letters:  addMissing(&t.Letters, more.Letters),
		Words:    addMissing(&t.Words, more.Words),
		ActorIDs: addMissing(&t.ActorIDs, more.ActorIDs),
		AnyCase:  more.AnyCase && !t.AnyCase,
		Legacy:   more.Legacy && !t.Legacy,
	}
	t.Legacy = t.Legacy || more.Legacy
	t.AnyCase = t.AnyCase || more.AnyCase
	return added
}

// addMissing appends to list the items that it lacks, and returns them.
func addMissing[T comparable](list *[]T, items []T) (added []T) {
	for _, item := range items {
		if !slices.Contains(*list, item) {
			*list = append(*list, item)
			added = append(added, item)
		}
	}
	return added
}

func (t *subjectTerms) asSubject() ledger.Spellings {
	return ledger.Spellings{Terms: convertTerms[record.Term](t.Subject), Guesses: convertTerms[record.Term](t.Guesses)}
}

func (t *subjectTerms) asActor() ledger.Spellings {
	return ledger.Spellings{Terms: convertTerms[record.Term](t.Actor)}
}

// is reports whether id is the person's, in any spelling.
func (t *subjectTerms) is(h termMaker, id string) bool {
	if id == "" {
		return false
	}
	has := func(spelling string) bool {
		return slices.Contains(t.Subject, tag(h.Term(record.SubjectTerm, spelling, "")))
	}
	canonical := person.Canonical(id)
	return has(canonical) || canonical != id && has(id)
}

// isHash reports whether text is what pii:"hash" makes of the person's email or UUID.
func (t *subjectTerms) isHash(h *record.Hasher, text string) bool {
	const hashLength = 64
	return len(text) == hashLength && slices.Contains(t.Subject, tag(ledger.HashTerm(h, record.SubjectTerm, text)))
}

// hasOpenSpellings reports whether the person may be filed under a spelling that is not among
// the terms. That is so too if an earlier release made them, from the one spelling it was given.
func (t *subjectTerms) hasOpenSpellings() bool { return t.AnyCase || len(t.Words) == 0 }

// SubjectTag returns what stands for a subject in the erasures of the context's
// tenant. It is a keyed hash, which only a holder of the keyring can make. An email
// address or a UUID has one tag in any case, for which this may read the log.
func (m *Manager) SubjectTag(ctx context.Context, subject string) (subjectTag string) {
	if m.check() != nil {
		return ""
	}
	if person.IgnoresCase(subject) {
		err := m.view(ctx, func(v *ledger.View) (err error) {
			subjectTag, err = m.subjectTag(v, subject)
			return err
		})
		if err == nil {
			return subjectTag
		}
	}
	return deadletter.SubjectTag(m.log.Ring(), event.TenantFrom(ctx), person.Canonical(subject))
}

// subjectTag returns the tag of the canonical id, unless an earlier release has
// recorded an erasure under that of another spelling.
func (m *Manager) subjectTag(v *ledger.View, subject string) (string, error) {
	spellings := person.Spellings(subject)
	canonicalTag := deadletter.SubjectTag(m.log.Ring(), v.Tenant(), spellings[0])
	if len(spellings) == 1 {
		return canonicalTag, nil
	}
	givenFirst := []string{subject}
	addMissing(&givenFirst, spellings)
	for _, spelling := range givenFirst {
		subjectTag := deadletter.SubjectTag(m.log.Ring(), v.Tenant(), spelling)
		earlier, err := readErasures(v, subjectTag)
		if err != nil || len(earlier) > 0 {
			return subjectTag, err
		}
	}
	return canonicalTag, nil
}
