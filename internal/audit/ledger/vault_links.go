package ledger

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

// A vaultLink is a row of e11y_vault_subjects: it says whose data a slot holds.
type vaultLink struct {
	slot    record.Term
	subject record.Term
	sealed  []byte // as it is stored

	// madeAt is the size of the log when the link was made. The first release did not say.
	madeAt uint64
	dated  bool
}

func (v *View) insertLink(slot, subject record.Term) error {
	const statement = `INSERT INTO e11y_vault_subjects (slot, subject, tenant) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING`
	link := binary.BigEndian.AppendUint64(subject[:], v.Size)
	return v.conn.Exec(statement, slot[:], v.tenant.hasher.Seal(record.LinkMAC, slot[:], link), v.tenant.name)
}

func openVaultLink(t *tenant, slot, sealed []byte) (link vaultLink, err error) {
	const termSize = len(record.Term{})
	plain, ok := t.hasher.Open(record.LinkMAC, slot, sealed)
	if !ok || len(slot) != termSize || len(plain) < termSize {
		return link, record.ErrAltered
	}
	link = vaultLink{slot: record.Term(slot), subject: record.Term(plain), sealed: sealed}
	if date := plain[termSize:]; len(date) == 8 {
		link.madeAt = binary.BigEndian.Uint64(date)
		link.dated = true
	}
	return link, nil
}

// eachLink calls do with the authentic links that meet a SQL condition. do must not use v's connection.
func (v *View) eachLink(condition string, args []any, do func(vaultLink)) error {
	return v.conn.Query(`SELECT slot, subject FROM e11y_vault_subjects WHERE `+condition, args, func(r sqldb.Row) error {
		if link, err := openVaultLink(v.tenant, r.Bytes(0), r.Bytes(1)); err == nil {
			do(link)
		}
		return nil
	})
}

func (v *View) eachLinkOfSlot(slot record.Term, do func(vaultLink)) error {
	return v.eachLink(`slot = $1`, []any{slot[:]}, do)
}

// linksBetween returns the bounds of a subject's links, which all start with its term.
func linksBetween(subject record.Term) []any {
	const maxRest = 8 + len(record.Term{}) // the date and the MAC
	return []any{subject[:], slices.Concat(subject[:], bytes.Repeat([]byte{0xff}, maxRest+1))}
}

// isLinked reports whether a slot has a link to a subject that no erasure has made void.
func (v *View) isLinked(slot, subject record.Term) (linked bool, err error) {
	args := append(linksBetween(subject), slot[:])
	err = v.eachLink(`subject BETWEEN $1 AND $2 AND slot = $3`, args, func(link vaultLink) {
		linked = linked || !v.isVoid(link)
	})
	return linked, err
}

// isVoid reports whether an erasure should have taken a link. Then it was put back, or hidden from that erasure.
func (v *View) isVoid(link vaultLink) bool {
	erased := v.erasedAt(v.tenant.mark(erasedSubjectMark, link.subject[:]))
	if !link.dated || erased <= link.madeAt {
		return false
	}
	return v.erasedAt(v.tenant.mark(keptLinkMark, link.slot[:], link.subject[:])) < erased
}

// wasErased reports whether an erasure has marked this very row, or its slot with no link made since.
func (v *View) wasErased(row *vaultRow) (bool, error) {
	if v.erasedAt(v.tenant.mark(erasedValueMark, row.sealed)) > 0 {
		return true, nil
	}
	erased := v.erasedAt(row.slot)
	if erased == 0 {
		return false, nil
	}
	usedSince := false
	err := v.eachLinkOfSlot(row.slot, func(link vaultLink) {
		usedSince = usedSince || (link.dated && link.madeAt >= erased)
	})
	return !usedSince, err
}

var errErasedValue = errors.New("it was erased, and is back")

// checkNotErased refuses a row that signed history says should be gone.
func (v *View) checkNotErased(row *vaultRow) error {
	erased, err := v.wasErased(row)
	if err != nil {
		return err
	}
	err = v.eachLinkOfSlot(row.slot, func(link vaultLink) { erased = erased || v.isVoid(link) })
	if err == nil && erased {
		err = ClassifyError("its entry", errErasedValue)
	}
	return err
}

// erasedSlotsSince returns the slots of the tenant that [View.checkNotErased] refuses, by the erasures from first on.
func (v *View) erasedSlotsSince(first uint64) (slots termList, err error) {
	if err := v.loadErasureMarks(first); err != nil {
		return nil, err
	}
	var suspects []vaultRow
	const statement = `SELECT slot, sealed FROM e11y_vault WHERE tenant = $1`
	err = v.conn.Query(statement, []any{v.tenant.name}, func(r sqldb.Row) error {
		row := vaultRow{sealed: r.Bytes(1)}
		copy(row.slot[:], r.Bytes(0))
		if v.erasedAt(row.slot) > 0 || v.erasedAt(v.tenant.mark(erasedValueMark, row.sealed)) > 0 {
			suspects = append(suspects, row)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	for i := range suspects {
		erased, err := v.wasErased(&suspects[i])
		if err != nil {
			return nil, err
		}
		if erased {
			slots = append(slots, suspects[i].slot)
		}
	}
	err = v.eachLink(`tenant = $1`, []any{v.tenant.name}, func(link vaultLink) {
		if v.isVoid(link) {
			slots = append(slots, link.slot)
		}
	})
	return slots.sorted(), err
}
