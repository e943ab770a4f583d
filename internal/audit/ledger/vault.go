package ledger

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
	"github.com/e11y-go/e11y/internal/errreport"
	"github.com/e11y-go/e11y/internal/event/person"
	"github.com/e11y-go/e11y/internal/keyring"
	"github.com/e11y-go/e11y/pii"
)

const (
	neverExpires = math.MaxInt64
	vaultTimeout = 10 * time.Second
)

// A Vault is a [pii.Vault] in a store. A value is encrypted, and its key and its
// subjects are there only as keyed hashes.
type Vault struct {
	log   *Log         // only to read with; it has no background tasks
	swept atomic.Int64 // when expired entries were last destroyed
}

// NewVault returns the vault in db.
func NewVault(db sqldb.DB, ring *keyring.Handle) *Vault {
	return &Vault{log: &Log{config: Config{WriteTimeout: vaultTimeout}, db: db, ring: ring, memory: memoryOf(db)}}
}

// vaultScope returns what a value's encryption is tied to, so that it cannot be moved or made to last longer.
func vaultScope(t *tenant, slot []byte, expires int64) string {
	return fmt.Sprintf("%x %d %s", slot, expires, t.name)
}

func openVaultValue(keys record.Keys, t *tenant, slot []byte, expires int64, sealed []byte) ([]byte, error) {
	return record.Unwrap(keys, "vault", vaultScope(t, slot, expires), sealed)
}

// vaultSlot returns where an entry with that key is stored.
func (t *tenant) vaultSlot(key string) record.Term { return t.hasher.Term(record.VaultTerm, key, "") }

// A vaultRow is the state of one slot.
type vaultRow struct {
	slot    record.Term
	expires int64
	sealed  []byte // nil if the slot is empty
}

func (r *vaultRow) isLive() bool { return r.sealed != nil && r.expires > time.Now().UnixMilli() }

func (v *View) vaultRowAt(slot record.Term) (vaultRow, error) {
	row := vaultRow{slot: slot}
	err := v.conn.Query(`SELECT expires, sealed FROM e11y_vault WHERE slot = $1`, []any{slot[:]}, func(r sqldb.Row) error {
		row.expires = r.Int(0)
		row.sealed = r.Bytes(1)
		return nil
	})
	return row, err
}

func (v *View) openVaultRow(row *vaultRow) ([]byte, error) {
	value, err := openVaultValue(v.log.generation, v.tenant, row.slot[:], row.expires, row.sealed)
	if err != nil {
		return nil, ClassifyError("its entry", err)
	}
	return value, nil
}

func vaultError(cause error) error {
	return errreport.Prefix("audit", fmt.Errorf("vault: %w", cause))
}

// Get returns the value that tenant has under key, if there is one.
func (vault *Vault) Get(ctx context.Context, tenant, key string) (value []byte, found bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, vaultTimeout)
	defer cancel()
	err = vault.log.viewAsStored(ctx, tenant, func(v *View) error {
		if err := v.loadErasureMarks(1); err != nil {
			return err
		}
		row, err := v.vaultRowAt(v.tenant.vaultSlot(key))
		if err != nil {
			return err
		}
		if !row.isLive() {
			return v.checkNotNeeded(row.slot)
		}
		if err := v.checkNotErased(&row); err != nil {
			return err
		}
		value, err = v.openVaultRow(&row)
		found = err == nil
		return err
	})
	if err != nil {
		return nil, false, vaultError(err)
	}
	return value, found, nil
}

// Put stores an entry unless there is one, and returns the value that is stored.
func (vault *Vault) Put(ctx context.Context, entry pii.VaultEntry) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, vaultTimeout)
	defer cancel()
	entry.Subject = person.Canonical(entry.Subject)
	var state slotState
	var t *tenant
	err := vault.log.viewAsStored(ctx, entry.Tenant, func(v *View) (err error) {
		t = v.tenant
		state, err = v.slotFor(&entry)
		return err
	})
	if err != nil {
		return nil, vaultError(err)
	}
	if state.usable && state.linked {
		return state.value, nil
	}

	var value []byte
	err = vault.log.db.Write(ctx, func(c sqldb.Conn) (err error) {
		value, err = vault.write(c, t, &entry)
		return err
	})
	if err != nil {
		return nil, vaultError(err)
	}
	vault.sweepIfDue(ctx)
	return value, nil
}

// A slotState is what the store has of an entry.
type slotState struct {
	vaultRow
	value  []byte
	usable bool // there is a value that has neither expired nor been erased
	linked bool // to the entry's subject, or it has none
}

// slotFor reads an entry's slot. Damage to the log does not stop it, since the
// event would then lose the value; Get and verification still find that.
func (v *View) slotFor(entry *pii.VaultEntry) (s slotState, err error) {
	s.vaultRow, err = v.vaultRowAt(v.tenant.vaultSlot(entry.Key))
	if err != nil || !s.isLive() {
		return s, err
	}
	if err := v.loadRecentErasureMarks(); err != nil && !isDamage(err) {
		return s, err
	}
	erased, err := v.wasErased(&s.vaultRow)
	if err != nil || erased {
		return s, err
	}
	s.value, err = v.openVaultRow(&s.vaultRow)
	if err != nil {
		return s, err
	}
	s.usable = true
	s.linked = entry.Subject == ""
	if !s.linked {
		s.linked, err = v.isLinked(s.slot, v.Term(record.SubjectTerm, entry.Subject, ""))
	}
	return s, err
}

// write stores what the slot lacks of an entry, and returns the value that is stored.
func (vault *Vault) write(c sqldb.Conn, t *tenant, entry *pii.VaultEntry) ([]byte, error) {
	if err := c.Lock(vaultLock); err != nil {
		return nil, err
	}
	v := &View{conn: c}
	v.prepare(vault.log, t)
	if err := v.load(); err != nil {
		return nil, err
	}
	if err := v.trust(); err != nil && !isDamage(err) {
		return nil, err
	}
	state, err := v.slotFor(entry) // another writer may have been first
	if err != nil {
		return nil, err
	}

	if !state.usable {
		state.value = entry.Value
		state.linked = entry.Subject == ""
		expires := int64(neverExpires)
		if !entry.Expires.IsZero() {
			expires = entry.Expires.UnixMilli()
		}
		if err := v.replaceVaultValue(state.slot, expires, entry.Value); err != nil {
			return nil, err
		}
	}
	if state.linked {
		return state.value, nil
	}
	return state.value, v.insertLink(state.slot, v.Term(record.SubjectTerm, entry.Subject, ""))
}

// replaceVaultValue gives a slot a new value, and no subject.
func (v *View) replaceVaultValue(slot record.Term, expires int64, value []byte) error {
	if err := v.destroySlot(slot); err != nil {
		return err
	}
	if err := v.log.insertVaultValue(v.conn, v.tenant, slot[:], expires, value); err != nil {
		return err
	}
	// The slot's own mark yields only to a link that is newer than the erasure.
	if err := v.loadRecentErasureMarks(); err != nil && !isDamage(err) {
		return err
	}
	if v.erasedAt(slot) == 0 {
		return nil
	}
	return v.insertLink(slot, record.Term{})
}

func (l *Log) insertVaultValue(c sqldb.Conn, t *tenant, slot []byte, expires int64, value []byte) error {
	const statement = `INSERT INTO e11y_vault (slot, tenant, expires, sealed) VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING`
	sealed := record.Wrap(l.ring.Set().Current(), "vault", vaultScope(t, slot, expires), value)
	return c.Exec(statement, slot, t.name, expires, sealed)
}

var vaultLock = lockNumber("vault")

func (v *View) destroySlot(slot record.Term) error {
	if err := v.conn.Exec(`DELETE FROM e11y_vault_subjects WHERE slot = $1`, slot[:]); err != nil {
		return err
	}
	return v.conn.Exec(`DELETE FROM e11y_vault WHERE slot = $1`, slot[:])
}

// sweepIfDue destroys expired entries now and then. A vault whose log is not
// open has no background task to do it.
func (vault *Vault) sweepIfDue(ctx context.Context) {
	last := vault.swept.Load()
	now := time.Now().UnixNano()
	if now-last > int64(sweepEvery) && vault.swept.CompareAndSwap(last, now) {
		_ = sweepVault(ctx, vault.log.db) // a later sweep catches up
	}
}

// sweepVault destroys the entries that have expired.
func sweepVault(ctx context.Context, db sqldb.DB) error {
	now := time.Now().UnixMilli()
	expired := false
	err := db.Read(ctx, func(c sqldb.Conn) error {
		return c.Query(`SELECT expires FROM e11y_vault WHERE expires <= $1 LIMIT 1`, []any{now}, func(sqldb.Row) error {
			expired = true
			return nil
		})
	})
	if err == nil && expired {
		err = db.Write(ctx, func(c sqldb.Conn) error {
			const deleteLinks = `DELETE FROM e11y_vault_subjects WHERE slot IN (SELECT slot FROM e11y_vault WHERE expires <= $1)`
			lockErr := c.Lock(vaultLock)
			linksErr := c.Exec(deleteLinks, now)
			valuesErr := c.Exec(`DELETE FROM e11y_vault WHERE expires <= $1`, now)
			return errors.Join(lockErr, linksErr, valuesErr)
		})
	}
	if err != nil {
		return fmt.Errorf("destroying the vault's expired entries: %w", err)
	}
	return nil
}
