package ledger

import (
	"errors"
	"slices"
	"strings"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

// A chainCheck follows the standing records, to find headers whose pointer skips one.
type chainCheck struct {
	newest   uint64        // the newest standing record so far
	skipping record.Ranges // the records that skip one, since the chain was last relinked
}

// add takes the next authentic header. One may point past the newest standing
// record, at another whose own pointer then counts.
func (c *chainCheck) add(h *record.Header) {
	if h.Standing < c.newest {
		c.skipping = c.skipping.Add(h.Seq)
	}
	if h.Kind == record.Standing {
		c.newest = h.Seq
	}
	if h.Name == chainRelinked.Name() {
		c.skipping = nil
	}
}

var errSkipsStanding = errors.New("its link to the holds and policies skips one; a repair links them again")

// A tokenUse is a record's need of a value in the vault.
type tokenUse struct {
	seq  uint64
	slot record.Term
}

// tokenUses returns those of one record.
func (v *View) tokenUses(seq uint64, e *record.Entry) (uses []tokenUse) {
	for _, slot := range v.requiredSlotsOf(e) {
		uses = append(uses, tokenUse{seq: seq, slot: slot})
	}
	return uses
}

// keepEmpty drops the uses whose slots have a row.
func (v *View) keepEmpty(uses []tokenUse) ([]tokenUse, error) {
	if len(uses) == 0 {
		return nil, nil
	}
	slots := make([][]byte, len(uses))
	for i := range uses {
		slots[i] = uses[i].slot[:]
	}
	stored := slotSet{}
	err := v.conn.QueryIn(`SELECT slot FROM e11y_vault WHERE slot IN (?)`, slots, func(r sqldb.Row) error {
		stored[record.Term(r.Bytes(0))] = true
		return nil
	})
	return slices.DeleteFunc(uses, func(u tokenUse) bool { return stored[u.slot] }), err
}

// keepUnexplained drops the uses, which are in order, of which signed history says why their slots are empty.
// An event that was being staged during an erasure may refer to a value that went with it.
func (v *View) keepUnexplained(uses []tokenUse) ([]tokenUse, error) {
	if len(uses) == 0 {
		return nil, nil
	}
	rs, err := v.removalsFrom(uses[0].seq)
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(uses, func(u tokenUse) bool { return rs.withoutVault.Has(u.seq) || v.erasedAt(u.slot) > 0 }), nil
}

// findMissingTokens returns, in order, the uses by the records from first to last for which the vault lacks the value.
func (v *View) findMissingTokens(first, last uint64) (missing []tokenUse, err error) {
	if err := v.loadErasureMarks(1); err != nil {
		return nil, err
	}
	var uses []tokenUse
	err = v.eachEntryWithKeys(first, []uint64{termKey(ownVaultMarker)}, func(seq uint64, e record.Entry) {
		if seq <= last {
			uses = append(uses, v.tokenUses(seq, &e)...)
		}
	})
	if err != nil {
		return nil, err
	}
	for chunk := range slices.Chunk(uses, maxChunkRecords) {
		empty, err := v.keepEmpty(chunk)
		if err != nil {
			return nil, err
		}
		missing = append(missing, empty...)
	}
	return v.keepUnexplained(missing)
}

// noteMissingTokens keeps the records that lack a value, to be judged once all removals are known.
func (vr *verifier) noteMissingTokens(records []Record) error {
	var uses []tokenUse
	for i := range records {
		uses = append(uses, vr.tokenUses(records[i].Row.Seq, &records[i].Entry)...)
	}
	empty, err := vr.keepEmpty(uses)
	for _, use := range empty {
		if !vr.lackingValues.Has(use.seq) {
			vr.lackingValues = vr.lackingValues.Add(use.seq)
		}
	}
	return err
}

// checkAgainstHistory makes the checks that need a sound log: of what this process
// knows, of the chain of standing records, and of the vault and the outbox.
func (vr *verifier) checkAgainstHistory(rs *removals) error {
	if len(vr.problems) > 0 {
		return nil
	}
	if vr.untrusted != nil {
		return vr.keepIfDamage(vr.untrusted)
	}
	if rs.goesFurtherThan(vr.facts.removals) {
		vr.facts.removals = rs // which spares reading them again
	}
	if _, err := vr.Standing(); err != nil {
		return vr.keepIfDamage(err)
	}
	if err := vr.checkVaultAgainstErasures(rs); err != nil {
		return vr.keepIfDamage(err)
	}
	return vr.keepIfDamage(vr.eachRefusedStaged(func(row stagedRow) error { return vr.keepIfDamage(row.err) }))
}

func (vr *verifier) checkVaultAgainstErasures(rs *removals) error {
	back, err := vr.erasedSlotsSince(vr.From)
	if err != nil {
		return err
	}
	if len(back) > 0 {
		vr.addf(0, 0, "the vault has %d entries that were erased, and are back", len(back))
	}
	for _, r := range vr.lackingValues.Without(rs.withoutVault) {
		for chunk := range slices.Chunk(slices.Collect(record.Ranges{r}.All()), maxChunkRecords) {
			if err := vr.checkLackingValues(chunk); err != nil {
				return err
			}
		}
	}
	return nil
}

func (vr *verifier) checkLackingValues(seqs []uint64) error {
	entries, err := vr.EntriesOf(seqs)
	if err != nil {
		return err
	}
	for i, seq := range seqs {
		uses, err := vr.keepEmpty(vr.tokenUses(seq, &entries[i]))
		if err == nil {
			uses, err = vr.keepUnexplained(uses)
		}
		if err != nil {
			return err
		}
		if len(uses) > 0 {
			vr.add(seq, seq, errTokenMissing)
		}
	}
	return nil
}

// keepIfDamage adds err to the problems if it is one, and returns any other error.
func (vr *verifier) keepIfDamage(err error) error {
	if !isDamage(err) {
		return err
	}
	vr.add(0, 0, err)
	if n := len(vr.problems); n > 0 {
		last := &vr.problems[n-1]
		last.Detail = strings.TrimPrefix(last.Detail, ErrTampered.Error()+": ")
	}
	return nil
}
