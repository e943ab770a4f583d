package ledger

import (
	"slices"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/pii/filter"
)

// A legacy record has no slots among its terms, so its content says which values it needs.

// SlotsIn returns the slots of the tokens and pseudonyms in a record's content.
func (v *View) SlotsIn(r *Record) (slots []record.Term) {
	for _, token := range filter.FindTokens(r.Body.Line) {
		slots = append(slots, v.tenant.vaultSlot(token))
	}
	return slots
}

// ArchivedSlots is [View.SlotsIn] of the legacy records that were read from an archive, by record.
type ArchivedSlots struct {
	ByRecord map[uint64][]record.Term // without those that have none
	Complete bool                     // every archived legacy record was read
}

// dropNeededByLegacy takes out of slots those that a legacy record with content refers to, unless it is in gone.
func (v *View) dropNeededByLegacy(slots slotSet, archived ArchivedSlots, gone []uint64) error {
	for first := uint64(1); first <= v.Size && len(slots) > 0; {
		r, seqs, err := v.legacyCandidates(first, slots)
		if err != nil {
			return err
		}
		err = v.Each(seqs, func(r *Record) error {
			if !isAmong(r.Row.Seq, gone) {
				slots.drop(v.SlotsIn(r))
			}
			return nil
		})
		if err != nil {
			return err
		}
		first = r.last + 1
	}

	rs, err := v.removalsFrom(1)
	if err != nil {
		return err
	}
	for seq, needed := range archived.ByRecord {
		if !rs.destroyed.Has(seq) && !isAmong(seq, gone) {
			slots.drop(needed)
		}
	}
	if archived.Complete {
		return nil
	}
	return v.dropLinkedToArchived(slots, gone)
}

// legacyCandidates returns the widest run from first on, and its legacy records that may refer to one of the slots.
func (v *View) legacyCandidates(first uint64, slots slotSet) (r run, seqs []uint64, err error) {
	r, indexed := v.widestRunAt(first)
	if !indexed {
		err = v.eachEntry(first, v.Size, func(seq uint64, e record.Entry) {
			if v.needsAliases(&e) {
				seqs = append(seqs, seq)
			}
		})
		return r, seqs, err
	}
	for slot := range slots {
		found, err := v.aliasPostings(r, termKey(slot))
		if err != nil {
			return r, nil, err
		}
		seqs = append(seqs, found...)
	}
	slices.Sort(seqs)
	return r, slices.Compact(seqs), nil
}

// dropLinkedToArchived keeps the slots of each subject who has an archived legacy record, which may refer to any of them.
func (v *View) dropLinkedToArchived(slots slotSet, gone []uint64) error {
	slotsOf := map[record.Term][]record.Term{}
	for slot := range slots {
		err := v.eachLinkOfSlot(slot, func(link vaultLink) { slotsOf[link.subject] = append(slotsOf[link.subject], slot) })
		if err != nil {
			return err
		}
	}
	keys := make([]uint64, 0, len(slotsOf))
	for subject := range slotsOf {
		keys = append(keys, termKey(subject))
	}
	return v.eachEntryWithKeys(1, keys, func(seq uint64, e record.Entry) {
		if !v.IsArchivedLegacy(&e) || isAmong(seq, gone) {
			return
		}
		for _, term := range e.Terms {
			slots.drop(slotsOf[term])
		}
	})
}

// addErasedArchived adds to slots those of the archived legacy records that some removals list.
func (v *View) addErasedArchived(slots slotSet, archived ArchivedSlots, removals []uint64) error {
	for _, seq := range removals {
		rs, err := v.removalsFrom(seq)
		if err != nil {
			return err
		}
		for _, r := range rs.between(seq, seq) {
			for erased := range r.listed.All() {
				for _, slot := range archived.ByRecord[erased] {
					slots[slot] = true
				}
			}
		}
	}
	return nil
}

func (s slotSet) drop(slots []record.Term) {
	for _, slot := range slots {
		delete(s, slot)
	}
}
