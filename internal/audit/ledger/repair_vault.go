package ledger

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

// mendVaultAndOutbox deletes their rows that were destroyed and are back. With leave,
// it then gives up those that are damaged.
func (r *repair) mendVaultAndOutbox(ctx context.Context) error {
	var erased termList
	err := r.log.view(ctx, r.tenant, func(v *View) (err error) {
		erased, err = v.erasedSlotsSince(1)
		return err
	})
	if err != nil {
		return err
	}
	err = r.change(ctx, nil, func(tx *Tx, done tally) error {
		values, err := tx.mendVault(erased)
		if err != nil {
			return err
		}
		staged, err := tx.mendOutbox()
		done.add("erased entries of the vault dealt with again", values)
		done.add("staged events deleted, whose records were destroyed", staged)
		return err
	})
	if err != nil {
		return err
	}

	var damage sideDamage
	if err := r.log.view(ctx, r.tenant, damage.find); err != nil {
		return err
	}
	lost := damage.describe()
	if len(lost) == 0 || !r.accepts(lost) {
		return nil
	}
	return r.change(ctx, lost, func(tx *Tx, _ tally) error { return damage.giveUp(ctx, tx) })
}

// sideDamage is what is wrong with a tenant's rows of the vault and the outbox, for good.
type sideDamage struct {
	values    [][]byte    // the slots of those that were altered
	links     [][2][]byte // the slots and subjects of those that were
	missing   termList    // slots that records need
	staged    []int64     // rows that were altered
	elsewhere []stagedRow // rows that were staged for another history
}

func (d *sideDamage) find(v *View) error {
	if err := d.findAltered(v); err != nil {
		return err
	}
	err := v.eachRefusedStaged(func(row stagedRow) error {
		if errors.Is(row.err, errStagedElsewhere) {
			d.elsewhere = append(d.elsewhere, row)
		}
		return nil
	})
	if err != nil {
		return err
	}
	uses, err := v.findMissingTokens(1, v.Size)
	for _, use := range uses {
		d.missing = append(d.missing, use.slot)
	}
	d.missing = d.missing.sorted()
	return err
}

// findAltered finds the rows that are not authentic. One under a missing key may be.
func (d *sideDamage) findAltered(v *View) error {
	args := []any{v.tenant.name}
	err := v.conn.Query(`SELECT slot, expires, sealed FROM e11y_vault WHERE tenant = $1`, args, func(r sqldb.Row) error {
		_, err := openVaultValue(v.log.generation, v.tenant, r.Bytes(0), r.Int(1), r.Bytes(2))
		if errors.Is(err, record.ErrAltered) {
			d.values = append(d.values, r.Bytes(0))
		}
		return nil
	})
	if err != nil {
		return err
	}
	err = v.conn.Query(`SELECT slot, subject FROM e11y_vault_subjects WHERE tenant = $1`, args, func(r sqldb.Row) error {
		if _, err := openVaultLink(v.tenant, r.Bytes(0), r.Bytes(1)); err != nil {
			d.links = append(d.links, [2][]byte{r.Bytes(0), r.Bytes(1)})
		}
		return nil
	})
	if err != nil {
		return err
	}
	return v.eachStagedBatch(func(rows []stagedRow) error {
		for _, row := range rows {
			if errors.Is(row.err, record.ErrAltered) {
				d.staged = append(d.staged, row.id)
			}
		}
		return nil
	})
}

func (d *sideDamage) describe() []string {
	counts := tally{}
	counts.add("rows of the vault that were altered", uint64(len(d.values)+len(d.links)))
	counts.add("values that records refer to, and the vault lacks", uint64(len(d.missing)))
	counts.add("staged events that were altered", uint64(len(d.staged)))
	counts.add("staged events of another history, to be stored in this one", uint64(len(d.elsewhere)))
	return counts.lines()
}

func (d *sideDamage) giveUp(ctx context.Context, tx *Tx) error {
	var errs []error
	for _, slot := range d.values {
		errs = append(errs, tx.conn.Exec(`DELETE FROM e11y_vault WHERE slot = $1`, slot))
	}
	for _, link := range d.links {
		errs = append(errs, tx.conn.Exec(`DELETE FROM e11y_vault_subjects WHERE slot = $1 AND subject = $2`, link[0], link[1]))
	}
	for _, id := range d.staged {
		errs = append(errs, tx.deleteStaged(id))
	}
	for _, row := range d.elsewhere {
		sealed := tx.log.sealStaged(row.draft, row.draft.to, new(head))
		errs = append(errs, tx.deleteStaged(row.id), tx.conn.Exec(InsertStaged, tx.tenant.name, sealed))
	}
	if err := cmp.Or(errs...); err != nil || len(d.missing)+len(d.values) == 0 {
		return err
	}
	tx.annex.Marks = slices.Clone(d.missing)
	for _, slot := range d.values { // a record may refer to it
		tx.annex.Marks = append(tx.annex.Marks, record.Term(slices.Concat(slot, make([]byte, len(record.Term{})))))
	}
	_, err := recordsLost.Add(ctx, tx, listingPayload{})
	return err
}
