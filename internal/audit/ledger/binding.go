package ledger

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

// A page's MAC ties it to its slot, but not to one history: a process that was
// given a cut copy of the store writes pages that are just as valid. So a page
// is believed only with a binding, which says for which history it is complete.
// A run that has none is rebuilt from its records, compared, and then bound.
//
// Bindings are rows of the vault, where every role may write and which every
// release accepts. Losing one costs only time.

// A binding says that some pages are a run of the index as it was once a certain record had been added.
type binding struct {
	head    merkle.Leaf // that record
	macs    []byte      // the start of each page's MAC
	aliases []byte      // a bucket's page of its own; see [View.aliasPostings]
}

const bindingMACSize = 8

func newBinding(h *head, pages [][]byte, aliases []byte) *binding {
	b := &binding{head: merkle.Leaf{Seq: h.size(), Hash: h.lastLeaf}, aliases: aliases}
	for _, page := range pages {
		b.macs = append(b.macs, macStart(page)...)
	}
	return b
}

func macStart(sealed []byte) []byte {
	return sealed[len(sealed)-len(record.Term{}):][:bindingMACSize]
}

// covers reports whether b is for an authentic page in a slot of r. A nil binding is for none.
func (b *binding) covers(r run, slot uint64, sealed []byte) bool {
	if b == nil {
		return false
	}
	at := (slot - r.summarySlot()) * bindingMACSize
	return bytes.Equal(b.macs[at:at+bindingMACSize], macStart(sealed))
}

func (b *binding) encode() []byte {
	seq := binary.BigEndian.AppendUint64(nil, b.head.Seq)
	return slices.Concat(seq, b.head.Hash[:], b.macs, b.aliases)
}

// parseBinding returns nil if plain is too short for a binding of r.
func parseBinding(r run, plain []byte) *binding {
	const macsAt = 8 + tlog.HashSize
	aliasesAt := macsAt + int(r.pages())*bindingMACSize
	if len(plain) < aliasesAt {
		return nil
	}
	return &binding{
		head:    merkle.Leaf{Seq: binary.BigEndian.Uint64(plain), Hash: tlog.Hash(plain[8:])},
		macs:    plain[macsAt:aliasesAt],
		aliases: plain[aliasesAt:],
	}
}

func (v *View) bindingSlot(r run) []byte {
	slot := v.tenant.hasher.Term(record.BindingTerm, string(v.place(r.summarySlot())), "")
	return slot[:]
}

// errUnbound says that a page is not known to be right, which it may still be.
var errUnbound = errors.New("the page has no binding")

// boundPage returns one page of a run if a binding covers it, or else [errUnbound].
func (v *View) boundPage(r run, slot uint64) ([]byte, error) {
	stored, err := v.values(indexTable, []uint64{slot})
	if err != nil {
		return nil, err
	}
	sealed := stored[slot]
	page, ok := v.tenant.hasher.Open(record.IndexMAC, v.place(slot), sealed)
	if !ok {
		return nil, errUnbound
	}
	if v.knownBinding(r).covers(r, slot, sealed) {
		return page, nil
	}
	b, _, err := v.storedBinding(r)
	if err != nil {
		return nil, err
	}
	if !b.covers(r, slot, sealed) {
		return nil, errUnbound
	}
	v.useBinding(r, b)
	return page, nil
}

// page returns one page of a run, which is well formed because its MAC is right.
func (v *View) page(r run, slot uint64) ([]byte, error) {
	page, err := v.boundPage(r, slot)
	if !errors.Is(err, errUnbound) {
		return page, err
	}
	pages, _, err := v.bind(r)
	if err != nil {
		return nil, err
	}
	sealed := pages[slot-r.summarySlot()]
	return sealed[:len(sealed)-len(record.Term{})], nil
}

// bindingOf returns a binding of a complete run, which it makes if there is none.
func (v *View) bindingOf(r run) (*binding, error) {
	if b := v.knownBinding(r); b != nil {
		return b, nil
	}
	b, _, err := v.storedBinding(r)
	if err != nil {
		return nil, err
	}
	if b != nil {
		v.useBinding(r, b)
		return b, nil
	}
	_, b, err = v.bind(r)
	return b, err
}

// bind rebuilds a run, and binds the stored pages if they are the same.
func (v *View) bind(r run) (pages [][]byte, b *binding, err error) {
	pages, b, err = v.buildRun(r)
	if err != nil {
		return nil, nil, err
	}
	same, err := v.hasPages(r, pages)
	if err != nil {
		return nil, nil, err
	}
	if !same {
		return nil, nil, fmt.Errorf("%w: the index of records %d to %d is missing or does not match them; a repair rebuilds it",
			ErrTampered, r.first, r.last)
	}

	stored, replaced, err := v.storedBinding(r)
	if err != nil {
		return nil, nil, err
	}
	v.useBinding(r, b)
	if stored == nil || !bytes.Equal(stored.macs, b.macs) || !bytes.Equal(stored.aliases, b.aliases) {
		v.unsaved = append(v.unsaved, unsavedBinding{slot: v.bindingSlot(r), binding: b, replaces: replaced})
	}
	return pages, b, nil
}

// storedBinding returns a run's binding if it has one for this history, and the row's value in any case.
func (v *View) storedBinding(r run) (b *binding, sealed []byte, err error) {
	slot := v.bindingSlot(r)
	err = v.conn.Query(`SELECT sealed FROM e11y_vault WHERE slot = $1`, []any{slot}, func(row sqldb.Row) error {
		sealed = row.Bytes(0)
		return nil
	})
	if err != nil {
		return nil, nil, err
	}
	if plain, err := openVaultValue(v.log.generation, v.tenant, slot, neverExpires, sealed); err == nil {
		b = parseBinding(r, plain)
	}
	if b == nil {
		return nil, sealed, nil
	}
	ours, err := v.leadsToHead(merkle.Frontier{}, b.head)
	if !ours {
		b = nil
	}
	return b, sealed, err
}

// boundSince returns the record from which on the removals can be found quickly.
// What comes before is from the first release, whose removals have no marks,
// unless bindings were taken away.
func (v *View) boundSince() (first uint64, err error) {
	v.known.mu.Lock()
	first = v.known.boundSince
	v.known.mu.Unlock()
	if first > 0 {
		return first, nil
	}

	widest := levels[len(levels)-1]
	first = widest.runAt(v.Size + 1).first
	for first > 1 {
		r := widest.runAt(first - 1)
		b, _, err := v.storedBinding(r)
		if err != nil {
			return 0, err
		}
		if b == nil {
			break
		}
		first = r.first
	}
	v.known.mu.Lock()
	defer v.known.mu.Unlock()
	v.known.boundSince = first
	return first, nil
}

// replaceBinding stores the binding of a run that this transaction has written.
// During a restore it leaves that to the first reader, who can check the entries.
func (tx *Tx) replaceBinding(r run, b *binding) error {
	slot := tx.bindingSlot(r)
	if err := tx.conn.Exec(`DELETE FROM e11y_vault WHERE slot = $1`, slot); err != nil {
		return err
	}
	if tx.restoring {
		return nil
	}
	tx.useBinding(r, b)
	return tx.log.insertVaultValue(tx.conn, tx.tenant, slot, neverExpires, b.encode())
}

// An unsavedBinding was made while reading, and waits for a transaction that may write.
type unsavedBinding struct {
	slot     []byte
	binding  *binding
	replaces []byte // the row's value when it was made; a newer one stays
}

// saveBindings spares other processes the work of making the same. It is no loss if it fails.
func (v *View) saveBindings(ctx context.Context) {
	l := v.log
	if len(v.unsaved) == 0 || l.db.ReadOnly() {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), l.config.WriteTimeout)
	defer cancel()
	_ = l.db.Write(ctx, func(c sqldb.Conn) error {
		for _, u := range v.unsaved {
			if err := c.Exec(`DELETE FROM e11y_vault WHERE slot = $1 AND sealed = $2`, u.slot, u.replaces); err != nil {
				return err
			}
			if err := l.insertVaultValue(c, v.tenant, u.slot, neverExpires, u.binding.encode()); err != nil {
				return err
			}
		}
		return nil
	})
}

// knownBinding returns a binding of r that was checked before, or nil.
func (v *View) knownBinding(r run) *binding {
	if b := v.bindings[r.summarySlot()]; b != nil {
		return b
	}
	b := v.log.memory.bindings.get(bindingKey{log: v.known, slot: r.summarySlot()})
	if b == nil || b.head.Seq > v.Size {
		return nil
	}
	return b
}

// useBinding keeps a checked binding. Other views get it once its history is committed.
func (v *View) useBinding(r run, b *binding) {
	if b.head.Seq <= v.committed {
		delete(v.bindings, r.summarySlot())
		v.log.memory.bindings.put(bindingKey{log: v.known, slot: r.summarySlot()}, b)
		return
	}
	if v.bindings == nil {
		v.bindings = map[uint64]*binding{}
	}
	v.bindings[r.summarySlot()] = b
}

// A bindingCache holds checked bindings, and starts afresh when it is full.
type bindingCache struct {
	mu    sync.Mutex
	byRun map[bindingKey]*binding
	bytes int
}

// A bindingKey is a run of one history.
type bindingKey struct {
	log  *knownLog
	slot uint64 // of its summary
}

const maxCachedBindingBytes = 32 << 20

func (c *bindingCache) get(key bindingKey) *binding {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.byRun[key]
}

func (c *bindingCache) put(key bindingKey, b *binding) {
	const overhead = 160
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byRun == nil || c.bytes > maxCachedBindingBytes {
		c.byRun = map[bindingKey]*binding{}
		c.bytes = 0
	}
	c.byRun[key] = b
	c.bytes += overhead + len(b.macs) + len(b.aliases)
}
