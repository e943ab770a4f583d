package retention

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/event/person"
	"github.com/e11y-go/e11y/internal/pipeline/deadletter"
)

// eraseDeadLetters removes the letters that carry the subject's tag or show the subject,
// except those of somebody whom a hold names.
func (er *eraser) eraseDeadLetters(ctx context.Context) error {
	if len(er.deadLetterDirs) == 0 {
		er.notReached("Dead letters: no directory of them was given.")
		return nil
	}
	if er.subjectHeld {
		return nil
	}
	sorter, err := er.newLetterSorter(ctx)
	if err != nil {
		return err
	}
	for _, dir := range er.deadLetterDirs {
		store, err := deadletter.Open(dir)
		if errors.Is(err, fs.ErrNotExist) {
			er.notReached("Dead letters: there is no directory %s.", dir)
			continue
		}
		if err != nil {
			return fmt.Errorf("dead letters: %w", err)
		}
		n, err := er.removeLetters(ctx, store, sorter)
		er.lettersRemoved += n
		if err != nil {
			return fmt.Errorf("dead letters: %w", err)
		}
	}
	er.noteLettersLeft(sorter)
	return nil
}

// removeLetters returns how many letters it has removed from a store, or in a preview would.
func (er *eraser) removeLetters(ctx context.Context, store *deadletter.Store, sorter *letterSorter) (n int, err error) {
	if !er.preview {
		return store.Remove(ctx, true, sorter.mustGo)
	}
	for l, err := range store.Letters() {
		if err != nil && !errors.Is(err, deadletter.ErrDamaged) {
			return n, err
		}
		if err == nil && sorter.mustGo(&l) {
			n++
		}
	}
	return n, ctx.Err()
}

func (er *eraser) noteLettersLeft(s *letterSorter) {
	if h := s.keptBy; h != nil {
		er.kept = append(er.kept, Kept{Why: "dead letters that are somebody else's too: " + whyHeld + h.Case, Hold: h.ID})
	}
	if s.untagged > 0 {
		er.notReached("Dead letters with no subject tag (%d): their event names no subject, or their client had no keyring. "+
			"None shows the subject in clear, but one could have the subject's data under a hashed or masked id.", s.untagged)
	}
	if s.doubtful > 0 {
		er.notReached("Dead letters of an earlier release whose tags do not rule the subject out (%d).", s.doubtful)
	}
	if s.actorOnly > 0 {
		er.notReached("Dead letters in which the subject is only the actor (%d); ask again with them included.", s.actorOnly)
	}
}

// A letterSorter decides which dead letters an erasure removes, and counts those that it must list.
type letterSorter struct {
	reader  *letterReader
	terms   *subjectTerms
	asActor bool
	held    []heldPerson

	keptBy    *hold // the first hold that has kept a letter
	untagged  int   // letters that did not match, and have no subject tag to rule them out
	doubtful  int
	actorOnly int
}

// A heldPerson is somebody whom a hold in force names.
type heldPerson struct {
	hold  *hold
	terms subjectTerms
}

func (er *eraser) newLetterSorter(ctx context.Context) (*letterSorter, error) {
	s := &letterSorter{
		reader:  &letterReader{ring: er.log.Ring(), tenant: er.Tenant, hasher: er.hasher(ctx)},
		terms:   &er.found.terms,
		asActor: er.request.AsActor,
	}
	err := er.view(ctx, func(v *ledger.View) error {
		now, err := er.readStep(v, nil)
		if err != nil {
			return err
		}
		for _, h := range now.state.inForce {
			for _, name := range h.people {
				s.held = append(s.held, heldPerson{hold: h, terms: er.termsOf(v, name)})
			}
		}
		return nil
	})
	return s, err
}

// mustGo reports whether a letter is to be removed.
func (s *letterSorter) mustGo(stored *deadletter.Letter) bool {
	l, ofTenant := s.reader.read(stored)
	if !ofTenant {
		return false
	}
	match := l.isAbout(s.terms)
	isActor := l.hasActor(s.terms)
	switch {
	case match == person.Yes, isActor && s.asActor:
		return !s.isHeld(l)
	case isActor:
		s.actorOnly++
	case len(l.Subjects) == 0:
		s.untagged++
	case match == person.Maybe, s.asActor && l.mayHideActor():
		s.doubtful++
	}
	return false
}

func (s *letterSorter) isHeld(l *letter) bool {
	i := slices.IndexFunc(s.held, func(p heldPerson) bool {
		mayBeHidden := !l.Canonical && p.terms.hasOpenSpellings() && l.hidesSubject(s.terms.Letters...)
		return l.isAbout(&p.terms) == person.Yes || l.hasActor(&p.terms) || mayBeHidden
	})
	if i >= 0 && s.keptBy == nil {
		s.keptBy = s.held[i].hold
	}
	return i >= 0
}
