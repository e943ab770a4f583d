package ledger

import (
	"maps"
	"slices"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/pii/filter"
)

// A VaultErasure says whose entries of the vault to destroy.
type VaultErasure struct {
	Subjects []record.Term // the spellings of one subject
	Archived ArchivedSlots
	Removals []uint64      // the records that list their erased ones
	Held     []record.Term // other subjects, whose entries must stay
	HeldIDs  []string      // the same in clear, as far as that is known
}

// VaultLeft counts the entries that a [VaultErasure] leaves.
type VaultLeft struct {
	Kept     int // a remaining record refers to them, or a held subject shares them
	Doubtful int // the first release linked them to bytes that may be of somebody else's id
}

// A vaultPlan is what a [VaultErasure] comes to.
type vaultPlan struct {
	inRecords slotSet     // those that the erased records referred to
	links     []vaultLink // the subject's
	doomed    slotSet
	rows      []vaultRow // of the doomed slots
	destroyed int        // of those, the ones with a value
	left      VaultLeft
}

// PreviewEraseVault returns what [Tx.EraseVault] would, once the records in gone are erased. Those are in order.
func (v *View) PreviewEraseVault(e VaultErasure, gone []uint64) (destroyed int, left VaultLeft, err error) {
	plan, err := v.planVault(&e, gone)
	if err != nil {
		return 0, left, err
	}
	return plan.destroyed, plan.left, nil
}

// EraseVault destroys the entries that are linked to a subject, or that their erased
// records referred to. It keeps those that a remaining record refers to, or that a held
// subject shares. The next record of kind Removal signs what it did, and must be an erasure's.
func (tx *Tx) EraseVault(e VaultErasure) (destroyed int, left VaultLeft, err error) {
	if err := tx.conn.Lock(vaultLock); err != nil {
		return 0, left, err
	}
	plan, err := tx.planVault(&e, nil)
	if err != nil {
		return 0, left, err
	}

	marks := &tx.annex.Marks
	for _, subject := range e.Subjects {
		*marks = append(*marks, tx.tenant.mark(erasedSubjectMark, subject[:]))
	}
	for _, link := range plan.links {
		if !plan.doomed[link.slot] {
			*marks = append(*marks, tx.tenant.mark(keptLinkMark, link.slot[:], link.subject[:]))
		}
	}
	for _, row := range plan.rows {
		if plan.inRecords[row.slot] { // so that it cannot come back even if its row is away now
			*marks = append(*marks, row.slot)
		}
		if row.sealed != nil {
			*marks = append(*marks, tx.tenant.mark(erasedValueMark, row.sealed))
		}
		if err := tx.destroySlot(row.slot); err != nil {
			return 0, left, err
		}
	}
	return plan.destroyed, plan.left, nil
}

// planVault decides which slots go. The records in gone count as erased.
func (v *View) planVault(e *VaultErasure, gone []uint64) (*vaultPlan, error) {
	if err := v.loadErasureMarks(1); err != nil {
		return nil, err
	}
	inRecords, err := v.slotsOfErased(e, gone)
	if err != nil {
		return nil, err
	}
	split, err := v.findSplitSlots(e)
	if err != nil {
		return nil, err
	}
	plan := &vaultPlan{inRecords: inRecords, doomed: maps.Clone(inRecords)}
	for _, slot := range split.theirs {
		plan.doomed[slot] = true
	}
	for _, subject := range e.Subjects {
		err := v.eachLink(`subject BETWEEN $1 AND $2`, linksBetween(subject), func(link vaultLink) {
			if link.dated || !split.doubtful[link.slot] {
				plan.links = append(plan.links, link)
				plan.doomed[link.slot] = true
			}
		})
		if err != nil {
			return nil, err
		}
	}
	maps.DeleteFunc(split.doubtful, func(slot record.Term, _ bool) bool { return plan.doomed[slot] })
	plan.left.Doubtful = len(split.doubtful)

	candidates := len(plan.doomed)
	if err := v.dropHeld(plan.doomed, e); err != nil {
		return nil, err
	}
	if err := v.dropNeeded(plan.doomed, e.Archived, gone); err != nil {
		return nil, err
	}
	plan.left.Kept = candidates - len(plan.doomed)
	for slot := range plan.doomed {
		row, err := v.vaultRowAt(slot)
		if err != nil {
			return nil, err
		}
		plan.rows = append(plan.rows, row)
		if row.sealed != nil {
			plan.destroyed++
		}
	}
	return plan, nil
}

// slotsOfErased returns the slots of the records that e's removals list, and of those in gone.
func (v *View) slotsOfErased(e *VaultErasure, gone []uint64) (slotSet, error) {
	slots := slotSet{}
	for _, seq := range e.Removals {
		a, err := v.annexAt(seq)
		if err != nil {
			return nil, err
		}
		for _, slot := range a.Tokens {
			slots[slot] = true
		}
	}
	err := v.Each(gone, func(r *Record) error {
		referred := slices.Concat(v.vaultSlotsOf(&r.Entry, tokenMark, pseudonymMark), e.Archived.ByRecord[r.Row.Seq])
		if v.isLegacy(&r.Entry) && r.Header.Policy != filter.Raw.String() { // as in markRemoved
			referred = append(referred, v.SlotsIn(r)...)
		}
		for _, slot := range referred {
			slots[slot] = true
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return slots, v.addErasedArchived(slots, e.Archived, e.Removals)
}

// dropHeld takes out of slots those that are linked to a held subject, or to each byte of their id.
func (v *View) dropHeld(slots slotSet, e *VaultErasure) error {
	for _, held := range e.Held {
		err := v.eachLink(`subject BETWEEN $1 AND $2`, linksBetween(held), func(link vaultLink) { delete(slots, link.slot) })
		if err != nil {
			return err
		}
	}
	if len(slots) == 0 || len(e.HeldIDs) == 0 {
		return nil
	}
	return v.eachByteSet(func(slot record.Term, set []byte) {
		if slots[slot] && slices.ContainsFunc(e.HeldIDs, func(id string) bool { return hasBytesOf(set, id) }) {
			delete(slots, slot)
		}
	})
}
