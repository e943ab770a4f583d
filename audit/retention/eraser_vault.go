package retention

import (
	"context"
	"slices"

	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
)

// eraseVault destroys the subject's vault entries, unless held records may need them to be understood.
func (er *eraser) eraseVault(ctx context.Context) error {
	return er.updateIfPending(ctx, func(s step) (err error) {
		er.foreign = s.state.foreign
		for _, known := range s.state.archives {
			if !er.hasArchive(known.Location) {
				er.notReached("The archive at %s, which was not given. Its keys go when it is next brought up to date.",
					known.Location)
			}
		}
		for _, h := range s.state.inForce {
			if h.isOn(s.View, &er.found.terms) {
				er.subjectHeld = true
				er.kept = append(er.kept, Kept{Why: "vault entries and dead letters: " + whyHeld + h.Case, Hold: h.ID})
				return nil
			}
		}
		if i := slices.IndexFunc(er.kept, func(k Kept) bool { return k.Hold != "" }); i >= 0 {
			er.kept = append(er.kept, Kept{Why: "vault entries, which held records may refer to", Hold: er.kept[i].Hold})
			return nil
		}
		er.vault, err = er.chooseVaultEntries(s.View)
		if err != nil {
			return err
		}
		_, left, err := er.destroyVaultEntries(ctx, s)
		if left.Kept > 0 {
			er.kept = append(er.kept, Kept{Why: "vault entries that others share, or that the records which stay refer to"})
		}
		if left.Doubtful > 0 {
			er.notReached("Vault entries that an earlier release filed under the single bytes of an id, "+
				"which may be somebody else's (%d).", left.Doubtful)
		}
		return err
	})
}

// destroyVaultEntries destroys those that nothing else needs.
func (er *eraser) destroyVaultEntries(ctx context.Context, s step) (destroyed int, left ledger.VaultLeft, err error) {
	request := *er.vault
	request.Removals = er.ListedIn
	// A run may have archived further legacy records since they were read.
	movedSince, err := s.ArchivedAfter(er.found.startedAt)
	if err != nil {
		return 0, left, err
	}
	request.Archived = ledger.ArchivedSlots{ByRecord: er.found.slots, Complete: er.found.unread == 0 && !movedSince}
	for _, h := range s.state.inForce {
		if h.placed.Subject != (tag{}) {
			request.Held = append(request.Held, record.Term(h.placed.Subject))
		}
		for _, name := range h.people {
			request.Held = append(request.Held, s.SubjectSpellings(name).Terms...)
			request.HeldIDs = append(request.HeldIDs, name)
		}
	}
	if er.preview {
		destroyed, left, err = s.PreviewEraseVault(request, er.gone)
	} else {
		destroyed, left, err = s.tx.EraseVault(request)
	}
	if err != nil {
		return 0, left, err
	}
	return destroyed, left, er.destroy(ctx, s, selection{}, destroyed)
}

// chooseVaultEntries says how the subject's entries are found, and lists as not reached those that are not.
func (er *eraser) chooseVaultEntries(v *ledger.View) (*ledger.VaultErasure, error) {
	terms := &er.found.terms
	request := &ledger.VaultErasure{Subjects: convertTerms[record.Term](terms.Subject)}
	hasLegacyLinks, err := v.HasLegacyLinks()
	if err != nil {
		return nil, err
	}
	if terms.Legacy || hasLegacyLinks && terms.hasOpenSpellings() {
		er.notReached("Vault entries that an earlier release filed under a spelling of the subject's id that no record shows, " +
			"or under its bytes together with those of another id.")
	}
	if !er.request.AsActor {
		return request, nil
	}
	er.notReached("Vault entries for the payloads of events in which the subject was only the actor.")
	if terms.hasOpenSpellings() && (terms.Legacy || hasLegacyLinks) {
		er.notReached("Vault entries with the subject's email or other details as an actor, which an earlier release filed " +
			"under each event's subject. Only those that an erased record refers to are found.")
	}
	return request, er.addActorEntries(v, request)
}

// addActorEntries adds to request the entries that the vault has of the subject as an
// actor, unless a record that stays may need them.
func (er *eraser) addActorEntries(v *ledger.View, request *ledger.VaultErasure) error {
	terms := &er.found.terms
	// The vault has an actor's entries under their id.
	allReached := len(terms.ActorIDs) > 0 || !terms.hasOpenSpellings()
	for _, id := range terms.ActorIDs {
		asEither := ledger.Spellings{Terms: []record.Term{record.Term(id.AsSubject), record.Term(id.AsActor)}}
		inUse, err := countRecords(v, asEither, er.gone...)
		if err != nil {
			return err
		}
		if inUse == 0 {
			request.Subjects = append(request.Subjects, record.Term(id.AsSubject))
		}
		allReached = allReached && inUse == 0
	}
	if !allReached {
		er.notReached("Vault entries of an actor who has the subject's email, and an id of their own; ask again with that id.")
	}
	return nil
}
