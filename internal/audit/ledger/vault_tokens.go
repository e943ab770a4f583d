package ledger

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/pii/filter"
)

// A record whose PII policy put a value in the vault has that value's slot among its
// terms. So signed history, and not the vault's own rows, says which values are needed.

var (
	// hasTokensMarker is among the terms of a record that has slots among them.
	hasTokensMarker = record.Term([]byte("has vault tokens"))
	// ownVaultMarker is too, if they are in the vault of the record's own store.
	ownVaultMarker = record.Term([]byte("tokens in store "))
)

// listTokens returns a context in which the policy lists the tokens that it makes. Without a vault the list is nil.
func (l *Log) listTokens(ctx context.Context) (context.Context, *filter.TokenList) {
	if l.filter.Vault == nil {
		return ctx, nil
	}
	list := new(filter.TokenList)
	return filter.WithTokenList(ctx, list), list
}

// addTokenTerms returns terms with those of the tokens and pseudonyms that the policy made for a record.
func (l *Log) addTokenTerms(terms []record.Term, t *tenant, tokens *filter.TokenList) []record.Term {
	if tokens == nil || len(tokens.Made) == 0 {
		return terms
	}
	terms = append(terms, hasTokensMarker)
	if l.usesOwnVault() {
		terms = append(terms, ownVaultMarker)
	}
	for _, token := range tokens.Made {
		// Terms all look alike, so a second one says which of them is a slot.
		kind := tokenMark
		if filter.IsPseudonym(token.Name) {
			kind = pseudonymMark
		}
		slot := t.vaultSlot(token.Name)
		terms = append(terms, slot, t.mark(kind, slot[:]))
	}
	return termList(terms).sorted()
}

// usesOwnVault reports whether the log's policy has the vault of the log's own store.
func (l *Log) usesOwnVault() bool {
	vault, ok := l.filter.VaultOwner.(*Vault)
	return ok && vault.log.memory == l.memory
}

// keepTokens stores again the values of a draft's tokens that the vault lacks. An
// erasure cannot know of a draft, and may have taken a value that it shares.
func (tx *Tx) keepTokens(d *Draft) error {
	if d.tokens == nil || !tx.log.usesOwnVault() {
		return nil
	}
	for _, token := range d.tokens.Made {
		if filter.IsPseudonym(token.Name) {
			continue // it lasts only days in any case
		}
		row, err := tx.vaultRowAt(tx.tenant.vaultSlot(token.Name))
		if err != nil {
			return err
		}
		if row.sealed != nil {
			continue
		}
		if err := tx.conn.Lock(vaultLock); err != nil {
			return err
		}
		if err := tx.replaceVaultValue(row.slot, neverExpires, []byte(token.Value)); err != nil {
			return err
		}
		for _, subject := range token.Subjects {
			if err := tx.insertLink(row.slot, tx.Term(record.SubjectTerm, subject, "")); err != nil {
				return err
			}
		}
	}
	return nil
}

// vaultSlotsOf returns the slots of some kinds among a record's terms.
func (v *View) vaultSlotsOf(e *record.Entry, kinds ...markKind) (slots []record.Term) {
	if !e.Has(hasTokensMarker) {
		return nil
	}
	for _, term := range e.Terms {
		for _, kind := range kinds {
			if termList(e.Terms).has(v.tenant.mark(kind, term[:])) {
				slots = append(slots, term)
			}
		}
	}
	return slots
}

// requiredSlotsOf returns the slots that the store's vault must have for a record. Pseudonyms expire.
func (v *View) requiredSlotsOf(e *record.Entry) []record.Term {
	if !e.Has(ownVaultMarker) {
		return nil
	}
	return v.vaultSlotsOf(e, tokenMark)
}

var errTokenMissing = errors.New("the vault lacks a value that it refers to")

// checkNotNeeded refuses an empty slot that a record depends on.
func (v *View) checkNotNeeded(slot record.Term) error {
	var uses []tokenUse
	err := v.eachEntryWithKeys(1, []uint64{termKey(slot)}, func(seq uint64, e record.Entry) {
		if e.Has(slot) && slices.Contains(v.requiredSlotsOf(&e), slot) {
			uses = append(uses, tokenUse{seq: seq, slot: slot})
		}
	})
	if err == nil {
		uses, err = v.keepUnexplained(uses)
	}
	if err != nil || len(uses) == 0 {
		return err
	}
	return recordError(uses[0].seq, errTokenMissing)
}

// A slotSet is some slots of the vault.
type slotSet map[record.Term]bool

// dropNeeded takes out of slots those that a staged event, or a record that still has its content, refers to.
// The records in gone, which is in order, count as erased.
func (v *View) dropNeeded(slots slotSet, archived ArchivedSlots, gone []uint64) error {
	if len(slots) == 0 {
		return nil
	}
	keys := make([]uint64, 0, len(slots))
	for slot := range slots {
		keys = append(keys, termKey(slot))
	}
	err := v.eachEntryWithKeys(1, keys, func(seq uint64, e record.Entry) {
		if !isAmong(seq, gone) {
			slots.drop(e.Terms)
		}
	})
	if err != nil {
		return err
	}

	err = v.eachStagedBatch(func(rows []stagedRow) error {
		for _, row := range rows {
			if row.err == nil && v.erasedAt(row.draft.lookup.Origin) == 0 {
				slots.drop(row.draft.lookup.Terms)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}

	return v.dropNeededByLegacy(slots, archived, gone)
}

func isAmong(seq uint64, sorted []uint64) bool {
	_, found := slices.BinarySearch(sorted, seq)
	return found
}

// mendVault destroys those of some entries that were erased and are back, and returns how many there
// were. One that a remaining record refers to is stored anew instead.
func (tx *Tx) mendVault(suspects termList) (uint64, error) {
	if len(suspects) == 0 {
		return 0, nil
	}
	if err := tx.conn.Lock(vaultLock); err != nil {
		return 0, err
	}
	if err := tx.loadErasureMarks(1); err != nil {
		return 0, err
	}
	back := slotSet{}
	for _, slot := range suspects { // a writer may have replaced one meanwhile
		row, err := tx.vaultRowAt(slot)
		if err == nil {
			err = tx.checkNotErased(&row)
		}
		if errors.Is(err, errErasedValue) {
			back[slot] = true
		} else if err != nil {
			return 0, err
		}
	}

	doomed := maps.Clone(back)
	if err := tx.dropNeeded(doomed, ArchivedSlots{}, nil); err != nil {
		return 0, err
	}
	for slot := range back {
		mend := tx.renewSlot
		if doomed[slot] {
			mend = tx.destroySlot
		}
		if err := mend(slot); err != nil {
			return 0, err
		}
	}
	return uint64(len(back)), nil
}

// renewSlot stores a value again, with new links to the same subjects.
func (tx *Tx) renewSlot(slot record.Term) error {
	row, err := tx.vaultRowAt(slot)
	if err != nil {
		return err
	}
	if !row.isLive() {
		return tx.destroySlot(slot)
	}
	value, err := tx.openVaultRow(&row)
	if err != nil {
		return err
	}
	var subjects termList
	if err := tx.eachLinkOfSlot(slot, func(link vaultLink) { subjects = append(subjects, link.subject) }); err != nil {
		return err
	}
	if err := tx.replaceVaultValue(slot, row.expires, value); err != nil {
		return err
	}
	for _, subject := range subjects.sorted() {
		if err := tx.insertLink(slot, subject); err != nil {
			return err
		}
	}
	return nil
}
