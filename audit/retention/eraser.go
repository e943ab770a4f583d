package retention

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/event/person"
)

// finishErasure does whatever is left of an erasure. Each step is safe to repeat.
func (m *Manager) finishErasure(ctx context.Context, id string) (Erasure, error) {
	er := &eraser{Manager: m}
	err := m.view(ctx, func(v *ledger.View) (err error) {
		er.erasure, err = readErasure(v, id)
		if err != nil {
			return err
		}
		ctx = er.anonymize(ctx, v)
		return nil
	})
	if err == nil {
		err = er.runSteps(ctx)
	}
	if err != nil {
		return Erasure{}, fmt.Errorf("erasure %s is not finished: %w", id, err)
	}
	return m.withProof(er.erasure)
}

// An eraser is one attempt at an erasure.
type eraser struct {
	*Manager
	*erasure

	found          *search
	kept           []Kept
	unreached      []string      // becomes [Erasure.NotReached]
	subjectHeld    bool          // by a hold that names them
	vaultSubjects  []record.Term // whose entries go, once that is decided
	foreign        []string      // the archives of the store that this one is a copy of
	lettersRemoved int
}

// runSteps stops early if another process finishes or cancels the erasure meanwhile.
func (er *eraser) runSteps(ctx context.Context) error {
	steps := []func(context.Context) error{
		er.eraseRecords, er.eraseVault, er.eraseDeadLetters, er.eraseCopies, er.noteMentions, er.complete,
	}
	for _, step := range steps {
		if er.State != Pending {
			return nil
		}
		if err := step(ctx); err != nil {
			return err
		}
	}
	return nil
}

// updateIfPending runs change under the log's lock if the erasure is still pending,
// with the holds that are in force at that moment.
func (er *eraser) updateIfPending(ctx context.Context, change func(*ledger.Tx, *tenantState) error) error {
	return er.update(ctx, func(tx *ledger.Tx) error {
		e, err := readErasure(&tx.View, er.ID)
		if err != nil {
			return err
		}
		er.erasure = e
		if e.State != Pending {
			return nil
		}
		state, err := er.stateForDestroying(&tx.View)
		if err != nil {
			return err
		}
		return change(tx, state)
	})
}

// eraseRecords erases the subject's records in the store.
func (er *eraser) eraseRecords(ctx context.Context) (err error) {
	er.found, err = er.search(ctx, er.terms, er.request.AsActor)
	if err != nil {
		return err
	}
	if !er.request.AsActor {
		if err := er.view(ctx, er.noteActorRecords); err != nil {
			return err
		}
	}
	er.unreached = append(er.unreached, er.found.unchecked()...)
	for batch := range slices.Chunk(er.found.seqs, er.batchSize) {
		err := er.updateIfPending(ctx, func(tx *ledger.Tx, state *tenantState) error {
			s := selection{kept: er.kept}
			if err := er.found.selectRecords(&tx.View, state, batch, &s); err != nil {
				return err
			}
			er.kept = s.kept
			return er.destroy(ctx, tx, s, 0)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// noteActorRecords lists as not reached the records that have the subject only as their actor.
func (er *eraser) noteActorRecords(v *ledger.View) error {
	n, err := countRecords(v, er.found.terms.asActor(), er.found.seqs...)
	if n > 0 {
		er.notReached("Records in which the subject is only the actor (%d); ask again with them included.", n)
	}
	return err
}

// eraseVault destroys the subject's vault entries, unless held records may need them to be understood.
func (er *eraser) eraseVault(ctx context.Context) error {
	return er.updateIfPending(ctx, func(tx *ledger.Tx, state *tenantState) error {
		er.foreign = state.foreign
		for _, known := range state.archives {
			if !er.hasArchive(known.Location) {
				er.notReached("The archive at %s, which was not given. Its keys go when it is next brought up to date.",
					known.Location)
			}
		}
		for _, h := range state.inForce {
			if h.isOn(&tx.View, &er.found.terms) {
				er.subjectHeld = true
				er.kept = append(er.kept, Kept{Why: "vault entries and dead letters: " + whyHeld + h.Case, Hold: h.ID})
				return nil
			}
		}
		if i := slices.IndexFunc(er.kept, func(k Kept) bool { return k.Hold != "" }); i >= 0 {
			er.kept = append(er.kept, Kept{Why: "vault entries, which held records may refer to", Hold: er.kept[i].Hold})
			return nil
		}
		terms, err := er.vaultTerms(&tx.View)
		if err != nil {
			return err
		}
		er.vaultSubjects = make([]record.Term, len(terms))
		for i, term := range terms {
			er.vaultSubjects[i] = record.Term(term)
		}
		_, kept, err := er.destroyVaultEntries(ctx, tx, state)
		if kept > 0 {
			er.kept = append(er.kept, Kept{Why: "vault entries that the records which stay refer to"})
		}
		return err
	})
}

// destroyVaultEntries destroys those that nothing else needs, and returns how many went and stayed.
func (er *eraser) destroyVaultEntries(ctx context.Context, tx *ledger.Tx, state *tenantState) (destroyed, kept int, err error) {
	request := ledger.VaultErasure{Subjects: er.vaultSubjects, Removals: er.ListedIn}
	// A run may have archived further legacy records since they were read.
	movedSince, err := tx.ArchivedAfter(er.found.startedAt)
	if err != nil {
		return 0, 0, err
	}
	request.Archived = ledger.ArchivedSlots{ByRecord: er.found.slots, Complete: er.found.unread == 0 && !movedSince}
	for _, h := range state.inForce {
		if h.placed.Subject != (tag{}) {
			request.Held = append(request.Held, record.Term(h.placed.Subject))
		}
		for _, name := range h.people {
			request.Held = append(request.Held, tx.SubjectSpellings(name).Terms...)
		}
	}
	destroyed, kept, err = tx.EraseVault(request)
	if err != nil {
		return 0, 0, err
	}
	return destroyed, kept, er.destroy(ctx, tx, selection{}, destroyed)
}

// vaultTerms returns the subject terms under which the vault may have the subject's
// entries, and lists as not reached the entries that they do not find.
func (er *eraser) vaultTerms(v *ledger.View) (terms []tag, err error) {
	found := er.found
	if found.mistakenID {
		er.notReached("Vault entries under the subject's id: an earlier release filed other people's there too, " +
			"by a byte of their id.")
		return nil, nil
	}
	if found.terms.Legacy {
		er.notReached("Vault entries that an earlier release filed under the bytes of the subject's id, " +
			"or under a spelling of it that no record shows.")
	}
	terms = slices.Clone(found.terms.Subject)
	if !er.request.AsActor {
		return terms, nil
	}
	er.notReached("Vault entries for the payloads of events in which the subject was only the actor.")

	// The vault has an actor's entries under their id. Records that stay may need those too.
	allReached := len(found.terms.ActorIDs) > 0 || !found.terms.hasOpenSpellings()
	for _, id := range found.terms.ActorIDs {
		inUse, err := countRecords(v, ledger.Spellings{Terms: []record.Term{record.Term(id.AsSubject), record.Term(id.AsActor)}})
		if err != nil {
			return nil, err
		}
		if inUse == 0 {
			terms = append(terms, id.AsSubject)
		}
		allReached = allReached && inUse == 0
	}
	if !allReached {
		er.notReached("Vault entries of an actor who has the subject's email, and an id of their own; ask again with that id.")
	}
	return terms, nil
}

// countRecords returns how many records name an id, or may, besides those in except.
func countRecords(v *ledger.View, id ledger.Spellings, except ...uint64) (n int, err error) {
	seqs, err := v.Candidates(id)
	if err != nil {
		return 0, err
	}
	seqs = slices.DeleteFunc(seqs, func(seq uint64) bool { return containsSorted(except, seq) })
	err = v.EachFiling(seqs, func(_ uint64, _ *record.Entry, f *ledger.Filing) {
		if f.Match(id) != person.No {
			n++
		}
	})
	return n, err
}

// eraseCopies destroys the keys that linger in the store's files and in the archives.
func (er *eraser) eraseCopies(ctx context.Context) error {
	er.notReached("Copies that adapters delivered, exports, and backups of the store or of an archive's keys.")
	if limits := er.log.DB().ScrubLimits(); limits != "" {
		er.notReached("%s", limits)
	}
	scrubErr := er.scrub(ctx)
	foreign, syncErr := er.syncArchives(ctx, 0)
	er.unreached = append(er.unreached, describeForeign(er.foreign, foreign)...)
	return errors.Join(scrubErr, syncErr)
}

// complete records that the erasure is done, with its totals.
func (er *eraser) complete(ctx context.Context) error {
	return er.updateIfPending(ctx, func(tx *ledger.Tx, state *tenantState) error {
		// Once more, so that this record signs that the vault has nothing of the subject, even if it seemed to have nothing.
		if er.vaultSubjects != nil {
			late, _, err := er.destroyVaultEntries(ctx, tx, state)
			if err != nil {
				return err
			}
			er.VaultEntries += late
		}
		total := er.newStep()
		total.Records = er.Erased
		total.Notes = er.Notes
		total.VaultEntries = er.VaultEntries
		total.DeadLetters = er.lettersRemoved
		total.Kept = er.kept
		total.NotReached = er.unreached
		if _, err := erasureCompleted.Add(ctx, tx, total); err != nil {
			return err
		}
		done, err := readErasure(&tx.View, er.ID)
		if err != nil {
			return err
		}
		er.erasure = done
		return nil
	})
}

// notReached notes a place where the subject's data may still be.
func (er *eraser) notReached(format string, args ...any) {
	er.unreached = append(er.unreached, fmt.Sprintf(format, args...))
}

// destroy erases the selected records, and adds the step's record, which also counts erased vault entries.
func (er *eraser) destroy(ctx context.Context, tx *ledger.Tx, s selection, vaultEntries int) error {
	if len(s.toErase)+vaultEntries == 0 {
		return nil
	}
	step := er.newStep()
	step.Terms = er.terms.add(er.found.learned) // the records that gave them are about to go
	step.Records = len(s.toErase) - s.notes
	step.Notes = s.notes
	step.VaultEntries = vaultEntries
	d, err := erasureErased.Draft(ctx, er.log, step)
	if err != nil {
		return err
	}
	_, err = tx.Remove(d, record.Erase, s.toErase)
	return err
}
