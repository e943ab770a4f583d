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
	unreached      []string             // becomes [Erasure.NotReached]
	subjectHeld    bool                 // by a hold that names them
	vault          *ledger.VaultErasure // whose entries go, once that is decided
	foreign        []string             // the archives of the store that this one is a copy of
	lettersRemoved int

	// A preview takes the same steps, and only counts what they would destroy.
	preview bool
	gone    []uint64 // the records that it would have erased by now, in order
}

// previewErasure returns an eraser that has gone through e, and has changed nothing.
func (m *Manager) previewErasure(ctx context.Context, e *erasure) (*eraser, error) {
	er := &eraser{Manager: m, erasure: e, preview: true}
	return er, er.runSteps(ctx)
}

// A step is the log as one part of an erasure sees it.
type step struct {
	*ledger.View
	tx    *ledger.Tx // nil in a preview
	state *tenantState
}

// readStep reads the holds and the policy. A preview also counts where nothing may be destroyed now.
func (er *eraser) readStep(v *ledger.View, tx *ledger.Tx) (s step, err error) {
	s = step{View: v, tx: tx}
	if er.preview {
		s.state, err = er.readState(v)
	} else {
		s.state, err = er.stateForDestroying(v)
	}
	return s, err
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
func (er *eraser) updateIfPending(ctx context.Context, change func(step) error) error {
	takeStep := func(v *ledger.View, tx *ledger.Tx) error {
		s, err := er.readStep(v, tx)
		if err != nil {
			return err
		}
		return change(s)
	}
	if er.preview {
		return er.view(ctx, func(v *ledger.View) error { return takeStep(v, nil) })
	}
	return er.update(ctx, func(tx *ledger.Tx) error {
		e, err := readErasure(&tx.View, er.ID)
		if err != nil {
			return err
		}
		er.erasure = e
		if e.State != Pending {
			return nil
		}
		return takeStep(&tx.View, tx)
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
		err := er.updateIfPending(ctx, func(s step) error {
			sel := selection{kept: er.kept}
			if err := er.found.selectRecords(s.View, s.state, batch, &sel); err != nil {
				return err
			}
			if sel.hasUnread { // a preview must not show as kept what the archive would let go
				if err := er.checkCanDestroy(s.state); err != nil {
					return err
				}
			}
			er.kept = sel.kept
			return er.destroy(ctx, s, sel, 0)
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
	if er.preview {
		er.unreached = append(er.unreached, describeForeign(er.foreign)...)
		return nil
	}
	scrubErr := er.scrub(ctx)
	foreign, syncErr := er.syncArchives(ctx, 0)
	er.unreached = append(er.unreached, describeForeign(er.foreign, foreign)...)
	return errors.Join(scrubErr, syncErr)
}

// complete records that the erasure is done, with its totals.
func (er *eraser) complete(ctx context.Context) error {
	if er.preview {
		er.DeadLetters = er.lettersRemoved
		er.Kept = er.kept
		er.NotReached = er.unreached
		return nil
	}
	return er.updateIfPending(ctx, func(s step) error {
		// Once more, so that this record signs that the vault has nothing of the subject, even if it seemed to have nothing.
		if er.vault != nil {
			late, _, err := er.destroyVaultEntries(ctx, s)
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
		if _, err := erasureCompleted.Add(ctx, s.tx, total); err != nil {
			return err
		}
		done, err := readErasure(s.View, er.ID)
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
func (er *eraser) destroy(ctx context.Context, s step, sel selection, vaultEntries int) error {
	if len(sel.toErase)+vaultEntries == 0 {
		return nil
	}
	done := er.newStep()
	done.Records = len(sel.toErase) - sel.notes
	done.Notes = sel.notes
	done.VaultEntries = vaultEntries
	if er.preview {
		er.Erased += done.Records
		er.Notes += done.Notes
		er.VaultEntries += done.VaultEntries
		er.gone = append(er.gone, sel.toErase...)
		return nil
	}
	done.Terms = er.terms.add(er.found.learned) // the records that gave them are about to go
	d, err := erasureErased.Draft(ctx, er.log, done)
	if err != nil {
		return err
	}
	_, err = s.tx.Remove(d, record.Erase, sel.toErase)
	return err
}
