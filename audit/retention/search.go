package retention

import (
	"cmp"
	"context"
	"slices"

	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/event/person"
	"github.com/e11y-go/e11y/internal/event/snapshot"
)

// recordsPerView is how many records are read before a view of the store is let go.
const recordsPerView = 512

// A search finds one person's records, for an erasure or an export. What it
// finds is a plan: each record is matched again when it is erased or written.
type search struct {
	m        *Manager
	hasher   *record.Hasher
	archives archiveReader
	asActor  bool

	terms   subjectTerms
	learned subjectTerms       // those of terms that the records have added
	met     map[string]bool    // the spellings that were looked at for that
	ids     []ledger.Spellings // terms, ready for matching

	startedAt uint64   // the size of the log
	seqs      []uint64 // in order
	archived  archivedFilings
	slots     map[uint64][]record.Term // of the vault, in the archived legacy records of anybody

	// What the search could not settle.
	unread    int  // archived legacy records that could not be read
	hiddenIDs bool // some legacy records hide their ids, and may spell the person's in another way
	doubtful  bool // some legacy records have numbers that may or may not be the person's id
}

// search finds the records whose subject, or with asActor whose actor too, has the terms.
func (m *Manager) search(ctx context.Context, terms subjectTerms, asActor bool) (*search, error) {
	s := &search{
		m:        m,
		hasher:   m.hasher(ctx),
		archives: archiveReader{m: m},
		asActor:  asActor,
		met:      map[string]bool{},
		archived: archivedFilings{},
		slots:    map[uint64][]record.Term{},
	}
	s.addTerms(terms)
	if err := s.searchIndex(ctx); err != nil {
		return nil, err
	}
	if err := s.searchArchives(ctx); err != nil {
		return nil, err
	}
	if len(s.learned.Subject) > 0 {
		if err := s.searchIndex(ctx); err != nil {
			return nil, err
		}
	}
	slices.Sort(s.seqs)
	s.seqs = slices.Compact(s.seqs)
	return s, s.findHiddenIDs(ctx)
}

// addTerms has the search match by more terms, and returns those that are new.
func (s *search) addTerms(terms subjectTerms) (added subjectTerms) {
	added = s.terms.add(terms)
	s.ids = []ledger.Spellings{s.terms.asSubject()}
	if s.asActor {
		s.ids = append(s.ids, s.terms.asActor())
	}
	return added
}

// match says whether a record is the person's.
func (s *search) match(f *ledger.Filing) person.Match { return matchAny(f, s.ids) }

func matchAny(f *ledger.Filing, ids []ledger.Spellings) (best person.Match) {
	for _, id := range ids {
		best = max(best, f.Match(id))
	}
	return best
}

func (s *search) searchIndex(ctx context.Context) error {
	var seqs []uint64
	err := s.m.view(ctx, func(v *ledger.View) (err error) {
		s.startedAt = cmp.Or(s.startedAt, v.Size)
		seqs, err = v.Candidates(s.ids...)
		return err
	})
	if err != nil {
		return err
	}
	_, err = s.visit(ctx, seqs)
	return err
}

// searchArchives reads the legacy records that have left the store, since only
// their content tells how they spell an id.
func (s *search) searchArchives(ctx context.Context) error {
	state, err := s.m.loadState(ctx)
	if err != nil || !state.everArchived {
		return err
	}
	isUnread := func(v *ledger.View, _ uint64, e *record.Entry) bool { return v.IsArchivedLegacy(e) }
	return s.m.scan(ctx, farFuture, isUnread, func(seqs []uint64) error {
		unread, err := s.visit(ctx, seqs)
		s.unread += unread
		return err
	})
}

// visit looks at some records, and returns how many of them needed their content and lacked it.
func (s *search) visit(ctx context.Context, seqs []uint64) (unread int, err error) {
	for chunk := range slices.Chunk(seqs, recordsPerView) {
		err := s.m.view(ctx, func(v *ledger.View) error {
			return v.Each(chunk, func(stored *ledger.Record) error {
				r := stored
				if v.IsArchivedLegacy(&r.Entry) || s.asActor {
					r, _ = s.archives.withContent(ctx, stored) // without it, its entry has to do
				}
				if slots := v.SlotsIn(r); v.IsArchivedLegacy(&r.Entry) && len(slots) > 0 {
					s.slots[r.Row.Seq] = slots
				}
				filing := v.FilingOf(r)
				if filing.Unread {
					unread++
				}
				return s.take(v, r, &filing)
			})
		})
		if err != nil {
			return unread, err
		}
	}
	return unread, ctx.Err()
}

// take notes a record if it is the person's, or may be.
func (s *search) take(v *ledger.View, r *ledger.Record, f *ledger.Filing) error {
	match := s.match(f)
	if match == person.No {
		s.hiddenIDs = s.hiddenIDs || s.mayHidePerson(v, f)
		return nil
	}
	s.seqs = append(s.seqs, r.Row.Seq)
	if f.Legacy { // a run may archive it before it is matched again
		s.archived[r.Row.Seq] = *f
	}
	s.doubtful = s.doubtful || match == person.Maybe
	if match == person.Maybe || !r.Readable() {
		return nil
	}
	if f.Split || f.Legacy && s.terms.hasOpenSpellings() {
		s.learned.add(s.terms.add(subjectTerms{Legacy: true}))
	}
	return s.learn(v, r)
}

// learn takes from one of the person's records the ways in which it spells their id,
// and the ids that it has for an actor with their email.
func (s *search) learn(v *ledger.View, r *ledger.Record) error {
	roles, err := r.Roles()
	if err != nil {
		return err
	}
	e, err := r.Event()
	if err != nil {
		return err
	}
	for _, name := range append(roles.Subjects, snapshot.ActorNames(e.Identity)...) {
		if !s.met[name] && s.terms.is(v, name) {
			s.met[name] = true
			s.learned.add(s.addTerms(s.m.termsOf(v, name)))
		}
	}
	if !s.asActor {
		return nil
	}
	for actor := range snapshot.Actors(e.Identity) {
		id := actor.Member("id").ID()
		email := actor.Member("email").ID()
		hasTheirEmail := s.terms.is(v, email) || s.terms.isHash(s.hasher, email)
		if !hasTheirEmail || id == "" || s.terms.is(v, id) {
			continue
		}
		for _, spelling := range []string{id, person.Canonical(id)} {
			found := actorID{
				AsSubject: tag(v.Term(record.SubjectTerm, spelling, "")),
				AsActor:   tag(v.Term(record.ActorTerm, spelling, "")),
			}
			s.learned.add(s.terms.add(subjectTerms{ActorIDs: []actorID{found}}))
		}
	}
	return nil
}

// hiddenIDsOf returns what finds the legacy records that hide an id of the kind that is searched for.
func (s *search) hiddenIDsOf(v *ledger.View) []ledger.Spellings {
	hidden := []ledger.Spellings{v.HiddenIDs(record.SubjectTerm)}
	if s.asActor {
		hidden = append(hidden, v.HiddenIDs(record.ActorTerm))
	}
	return hidden
}

// mayHidePerson reports whether a record that does not match could be the person's all the same.
func (s *search) mayHidePerson(v *ledger.View, f *ledger.Filing) bool {
	return s.terms.hasOpenSpellings() && matchAny(f, s.hiddenIDsOf(v)) == person.Yes
}

// findHiddenIDs sets s.hiddenIDs if the store has such a record.
func (s *search) findHiddenIDs(ctx context.Context) error {
	if s.hiddenIDs || !s.terms.hasOpenSpellings() {
		return nil
	}
	return s.m.view(ctx, func(v *ledger.View) error {
		seqs, err := v.Candidates(s.hiddenIDsOf(v)...)
		for chunk := range slices.Chunk(seqs, recordsPerView) {
			if err != nil || s.hiddenIDs {
				break
			}
			err = v.EachFiling(chunk, func(_ uint64, _ *record.Entry, f *ledger.Filing) {
				s.hiddenIDs = s.hiddenIDs || s.match(f) == person.No && s.mayHidePerson(v, f)
			})
		}
		return err
	})
}

// unchecked says, in sentences, which records may be the person's though they were not found.
func (s *search) unchecked() (sentences []string) {
	if len(s.terms.Words) == 0 {
		sentences = append(sentences, "Records that spell the subject's id in another way than the request, which an earlier "+
			"release recorded; ask again.")
	}
	if s.unread > 0 {
		sentences = append(sentences, "Archived records of an earlier release that could not be read from an archive: "+
			"only the usual spellings of the subject's id were looked for in them.")
	}
	if s.hiddenIDs {
		sentences = append(sentences, "Records of an earlier release whose ids were masked when they were stored: "+
			"only the usual spellings of the subject's id were looked for in them.")
	}
	if s.doubtful {
		sentences = append(sentences, "Records of an earlier release with numbers that may be the bytes of one id, or a list "+
			"of ids: they are the subject's in only one of the two readings.")
	}
	return sentences
}
