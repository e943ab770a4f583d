package ledger

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

// A Tx is a [View] of a log that no other writer can change meanwhile. After an
// error from one of its methods, the transaction must end with an error too.
type Tx struct {
	View
	head head // after the last record that was pushed

	annex    annex // for the next record of kind Removal
	drafts   []*Draft
	bytes    int64 // of the bodies that were added
	warnings error // damage that was found, and did not stop the write

	// Rows that are not yet flushed.
	records     sqldb.Rows
	keys        sqldb.Rows
	entries     sqldb.Rows
	idempotency sqldb.Rows
	removals    []removal // those among them
}

// Update runs change on a tenant's log, in one transaction and under its lock,
// which holds up every append to that log: keep it short. The records that
// change adds go to the listener once they are durable.
func (l *Log) Update(ctx context.Context, tenant string, change func(*Tx) error) error {
	return l.update(ctx, tenant, l.begin, change)
}

// A beginFunc locks a log and finds its head.
type beginFunc func(sqldb.Conn, *tenant) (*Tx, error)

// update is Update with a given way to begin the transaction.
func (l *Log) update(ctx context.Context, tenant string, begin beginFunc, change func(*Tx) error) error {
	if err := l.beginCall(); err != nil {
		return err
	}
	defer l.calls.Done()
	t, err := l.tenant(tenant)
	if err != nil {
		return err
	}

	var tx *Tx
	err = l.db.Write(ctx, func(c sqldb.Conn) (err error) {
		tx, err = begin(c, t)
		if err != nil {
			return err
		}
		return change(tx)
	})
	if err != nil {
		l.Report(l.answerLoss(ctx, err))
		return err
	}

	tx.saveBindings(ctx)
	l.stats.commits.Add(1)
	l.Report(tx.afterCommit())
	for _, d := range tx.drafts {
		if err := l.Publish(ctx, d); err != nil && !errors.Is(err, ErrNotListening) {
			l.Report(fmt.Errorf("record %d is stored, but did not reach the adapters: %w", d.Receipt.Seq, err))
		}
	}
	return nil
}

// begin locks a log and finds its head.
//
// It refuses a log that lacks history which something signed, or this process,
// vouches for: a record added there would be lost when that history is put back.
// Other damage does not stop new records, which are worth more than ever. It is
// reported, nothing can be read meanwhile, and no checkpoint covers it.
func (l *Log) begin(c sqldb.Conn, t *tenant) (*Tx, error) {
	tx, err := l.lock(c, t)
	if err != nil {
		return nil, err
	}
	err = tx.trust()
	switch {
	case err == nil:
		tx.head = tx.facts.head.clone()
	case !errors.Is(err, ErrTampered) || errors.Is(err, errCut) || tx.facts.hasAnchor() || tx.Size == 0:
		return nil, err
	default:
		tx.warn(err)
		if err := tx.guessHead(); err != nil {
			return nil, err
		}
	}
	if tx.Size > 0 && t.written.Load() == 0 {
		return tx, tx.loadSegment()
	}
	return tx, nil
}

// lock returns a transaction that has yet to find its head.
func (l *Log) lock(c sqldb.Conn, t *tenant) (*Tx, error) {
	if err := c.Lock(t.lock); err != nil {
		return nil, err
	}
	tx := new(Tx)
	tx.conn = c
	tx.prepare(l, t)
	return tx, tx.load()
}

// warn notes a problem to report after the commit, unless it has just been reported.
func (tx *Tx) warn(err error) {
	tx.warnings = errors.Join(tx.warnings, tx.tenant.alarmOnce(err))
}

// guessHead makes the best head that it can of a damaged log. Nothing that it takes
// on trust can hide a record: at worst the next one is found not to follow.
func (tx *Tx) guessHead() (err error) {
	tx.head = head{log: tx.ID, lastLeaf: tx.lastLeaf, standing: tx.Size}
	tx.head.frontier, err = tx.hashes().Frontier(tx.Size)
	if err != nil && !errors.Is(err, merkle.ErrMissing) {
		return err
	}
	row, err := tx.headerRow(tx.Size)
	if err != nil {
		return err
	}
	row.Leaf = tlog.RecordHash(row.Header)
	var last record.Header
	err = tx.checkHeader(&row, &last)
	if errors.Is(err, record.ErrNewer) { // a newer release has written here, by rules that this one might break
		return recordError(tx.Size, err)
	}
	if err == nil {
		tx.head.lastLeaf = row.Leaf
		tx.head.endWith(&last)
	}
	return nil
}

func (l *Log) sealIdentity(t *tenant, id record.LogID) []byte {
	ring := l.ring.Set().ID
	return t.hasher.Seal(record.IdentityMAC, nil, slices.Concat(id[:], ring[:]))
}

// create gives the tenant a log.
func (tx *Tx) create(id record.LogID) error {
	if err := checkKeyring(tx.conn, tx.log.ring.Set().ID); err != nil {
		return err
	}
	identity := tx.log.sealIdentity(tx.tenant, id)
	if err := tx.conn.Exec(`INSERT INTO e11y_logs (tenant, identity) VALUES ($1, $2)`, tx.tenant.name, identity); err != nil {
		return err
	}
	if err := tx.load(); err != nil {
		return err
	}
	if tx.base == 0 || tx.Size > 0 || (tx.sealed > 0 && !tx.restoring) {
		return fmt.Errorf("%w: the store has rows of a log whose identity is gone", ErrTampered)
	}
	tx.head.log = id
	tx.facts.removals = noRemovals(0)
	return nil
}

// add stores drafts and sets their outcomes. One that conflicts is no error here.
func (tx *Tx) add(drafts []*Draft) error {
	if tx.base == 0 {
		var id record.LogID
		rand.Read(id[:])
		if err := tx.create(id); err != nil {
			return err
		}
	}
	now := time.Now()
	seen, err := tx.findPrecedents(drafts)
	if err != nil {
		return err
	}
	for _, d := range drafts {
		d.Receipt = Receipt{}
		d.Err = nil
		if seen.resolveRepeat(d, now.Add(-tx.log.config.Window)) {
			stagedConflict := d.staged && errors.Is(d.Err, ErrConflict)
			if !stagedConflict {
				continue
			}
			// The application's transaction has committed, so this did happen.
			tx.warn(fmt.Errorf("staged event %s is stored, although %w", d.header.ID, d.Err))
		}
		if err := tx.keepTokens(d); err != nil {
			return err
		}
		if err := tx.sign(d, now); err != nil {
			return err
		}
		seen.add(d.Receipt.Seq, record.NewEntry(&d.header, d.lookup))
	}
	tx.drafts = append(tx.drafts, drafts...)
	return tx.flush()
}

// sign gives a draft the next place in the log.
func (tx *Tx) sign(d *Draft, now time.Time) (err error) {
	g := tx.log.ring.Set().Current()
	h := &d.header
	h.Log = tx.ID
	h.Key = g.ID
	h.Stored = now
	h.Seq = tx.head.frontier.Size + 1
	h.Standing = tx.head.standing
	h.Previous = tx.head.lastLeaf
	if h.Seq > merkle.MaxSize {
		return errors.New("the log is full")
	}
	row := Row{Seq: h.Seq, Header: h.Append(make([]byte, 0, 256))}
	row.Signature, err = g.Sign(nil, row.Header)
	if err != nil {
		return err
	}
	leaf := tlog.RecordHash(row.Header)
	row.Body = d.cipher.Seal(nil, nil, d.plain, row.Header)
	row.Key = d.key.Wrap(g, leaf)
	entry := record.NewEntry(h, d.lookup)
	tx.push(&row, leaf, &entry)
	if r, ok := removalOf(h); ok {
		tx.removals = append(tx.removals, r)
	}
	d.Receipt = Receipt{ID: h.ID, Seq: h.Seq, Tenant: h.Tenant}
	d.Err = nil
	return nil
}

// push adds the next record's rows.
func (tx *Tx) push(row *Row, leaf tlog.Hash, entry *record.Entry) {
	if tx.records.Table == nil {
		tx.records.Table = recordsTable
		tx.keys.Table = keysTable
		tx.entries.Table = entriesTable
		tx.idempotency.Table = idempotencyTable
	}
	pos := tx.pos(row.Seq)
	tx.records.Add(pos, tx.head.frontier.Add(nil, leaf), row.Header, row.Signature, row.Body)
	if row.Key != nil {
		tx.keys.Add(pos, row.Key)
	}
	tx.entries.Add(pos, tx.sealEntry(row.Seq, entry))
	for _, term := range idempotencyTerms(&entry.Lookup) {
		tx.idempotency.Add(pos, term[:])
	}
	tx.head.lastLeaf = leaf
	tx.head.stored = entry.Stored
	tx.head.standing = entry.Standing
	tx.bytes += int64(len(row.Body))
}

// flush writes what was pushed, and the runs of the index that it completes.
func (tx *Tx) flush() error {
	for _, rows := range []*sqldb.Rows{&tx.records, &tx.keys, &tx.entries, &tx.idempotency} {
		if len(rows.Pos) > 0 {
			if err := tx.insert(rows); err != nil {
				return err
			}
			*rows = sqldb.Rows{Table: rows.Table}
		}
	}

	before := tx.Size
	tx.Size = tx.head.size()
	tx.lastLeaf = tx.head.lastLeaf
	written := tx.head.clone()
	tx.facts.head = &written
	if rs := tx.facts.removals; rs != nil && rs.last == before && !tx.restoring {
		tx.facts.removals = rs.with(rs.first, tx.Size, tx.removals)
	}
	tx.removals = nil

	for _, level := range levels {
		firstEnd := level.runAt(before + 1).last
		for end := firstEnd; end <= tx.Size; end += level.span {
			if err := tx.completeRun(level.runAt(end)); err != nil {
				return err
			}
		}
	}
	return nil
}

// insert takes a row that is there already for tampering, since the log is locked.
func (tx *Tx) insert(rows *sqldb.Rows) error {
	err := tx.conn.Insert(rows)
	if errors.Is(err, sqldb.ErrRowExists) {
		return fmt.Errorf("%w: the table %s has a row that belongs to no record", ErrTampered, rows.Name)
	}
	return err
}

// completeRun writes a run for the first time. If damage keeps it from being
// complete, it writes none: queries then fail, and appends go on.
func (tx *Tx) completeRun(r run) error {
	inTheWay, err := countRows(tx.conn, indexTable, tx.pos(r.summarySlot()), tx.pos(r.lastSlot()))
	if err != nil {
		return err
	}
	err = fmt.Errorf("%w: pages of another history are in its place", ErrTampered)
	if inTheWay == 0 {
		err = tx.writeRun(r)
	}
	if isDamage(err) {
		tx.warn(fmt.Errorf("records %d to %d have no index until a repair: %w", r.first, r.last, err))
		return nil
	}
	return err
}

// afterCommit notes that the transaction is durable, and returns its warnings.
func (tx *Tx) afterCommit() error {
	l := tx.log
	t := tx.tenant
	for _, d := range tx.drafts {
		switch {
		case d.Err != nil:
			l.stats.failures.Add(1)
		case d.Receipt.Duplicate:
			l.stats.duplicates.Add(1)
		default:
			l.stats.appends.Add(1)
			l.memory.repeats.add(&d.lookup, d.Receipt.Seq)
		}
	}
	tx.shareFacts()
	if tx.bytes == 0 {
		return tx.warnings
	}
	t.written.Store(tx.Size)
	l.wrote.Store(true)
	t.unsealedBytes.Add(tx.bytes)
	if l.segmentFull(t) {
		select {
		case l.sealRequests <- struct{}{}:
		default: // a request is waiting already
		}
	}
	return tx.warnings
}
