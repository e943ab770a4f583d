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

// missingTokens returns the uses, among those of some records, whose slots are empty.
func (v *View) missingTokens(records []Record) (missing []tokenUse, err error) {
	var uses []tokenUse
	var slots [][]byte
	for i := range records {
		for _, slot := range v.requiredSlotsOf(&records[i].Entry) {
			uses = append(uses, tokenUse{seq: records[i].Row.Seq, slot: slot})
			slots = append(slots, slot[:])
		}
	}
	if len(uses) == 0 {
		return nil, nil
	}
	stored := slotSet{}
	err = v.conn.QueryIn(`SELECT slot FROM e11y_vault WHERE slot IN (?)`, slots, func(r sqldb.Row) error {
		stored[record.Term(r.Bytes(0))] = true
		return nil
	})
	return slices.DeleteFunc(uses, func(u tokenUse) bool { return stored[u.slot] }), err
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
	if err := vr.checkVaultAgainstErasures(); err != nil {
		return vr.keepIfDamage(err)
	}
	return vr.keepIfDamage(vr.eachRefusedStaged(func(row stagedRow) error { return vr.keepIfDamage(row.err) }))
}

func (vr *verifier) checkVaultAgainstErasures() error {
	if err := vr.loadErasureMarks(vr.From); err != nil {
		return err
	}
	back, err := vr.erasedSlots()
	if err != nil {
		return err
	}
	if len(back) > 0 {
		vr.addf(0, 0, "the vault has %d entries that were erased, and are back", len(back))
	}
	for _, use := range vr.missing {
		// An event that was being staged during an erasure may refer to a value that went with it.
		if vr.erasedAt(use.slot) == 0 {
			vr.add(use.seq, use.seq, errTokenMissing)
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
