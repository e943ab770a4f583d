package ledger

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
	"github.com/e11y-go/e11y/internal/keyring"
)

// A row's pos is its log's number times logSpan, plus a sequence number. One
// integer key keeps each log's rows together, and appends at their end.
const (
	logSpan = merkle.MaxSize + 1
	maxLogs = 1<<23 - 2
)

var (
	recordsTable     = &sqldb.Table{Name: "e11y_records", Columns: []string{"hashes", "header", "signature", "body"}}
	keysTable        = &sqldb.Table{Name: "e11y_keys", Columns: []string{"wrapped"}}
	entriesTable     = &sqldb.Table{Name: "e11y_entries", Columns: []string{"entry"}}
	idempotencyTable = &sqldb.Table{Name: "e11y_once", Columns: []string{"term"}}
	indexTable       = &sqldb.Table{Name: "e11y_index", Columns: []string{"page"}}
	checkpointsTable = &sqldb.Table{Name: "e11y_checkpoints", Columns: []string{"note"}}

	recordTables = []*sqldb.Table{recordsTable, keysTable, entriesTable, idempotencyTable}
	logTables    = []*sqldb.Table{recordsTable, keysTable, entriesTable, idempotencyTable, indexTable, checkpointsTable}
)

// An identity is a log's id and its keyring's, sealed for its tenant.
const identitySize = len(record.LogID{}) + len(keyring.ID{})

// A View is one tenant's log at one moment. It is valid during the call that it
// is passed to, on that goroutine.
type View struct {
	ID   record.LogID // zero if the tenant has no log yet
	Size uint64

	log    *Log
	conn   sqldb.Conn
	tenant *tenant

	// What the store says, unchecked.
	base     int64     // the pos of sequence number 0, or 0 if there is no log
	lastLeaf tlog.Hash // the leaf hash that is stored for record Size
	sealed   uint64    // the size at which the newest checkpoint is stored

	// What rows are checked against; see [View.trust].
	known     *knownLog
	facts     facts  // those of known, and what this view adds to them
	untrusted error  // why there is no head, if there is none
	committed uint64 // Size, less what a transaction has added
	restoring bool   // the removals that explain the rows may be still to come

	// Kept so as not to read them again.
	annexes      map[uint64]*annex
	lastArchival uint64
	bindings     map[uint64]*binding // by the slot of the summary
	unsaved      []unsavedBinding
}

// View runs read on a tenant's log. Writers go on meanwhile, unseen.
func (l *Log) View(ctx context.Context, tenant string, read func(*View) error) error {
	if err := l.beginCall(); err != nil {
		return err
	}
	defer l.calls.Done()
	return l.view(ctx, tenant, read)
}

func (l *Log) view(ctx context.Context, tenant string, read func(*View) error) error {
	err := l.viewAsStored(ctx, tenant, func(v *View) error {
		if v.untrusted != nil {
			return v.untrusted
		}
		return read(v)
	})
	l.Report(l.answerLoss(ctx, err))
	return err
}

// viewAsStored is view also for a log that cannot be trusted, which v.untrusted then says.
func (l *Log) viewAsStored(ctx context.Context, tenant string, read func(*View) error) error {
	t, err := l.tenant(tenant)
	if err != nil {
		return err
	}
	v := new(View)
	v.prepare(l, t)
	err = l.db.Read(ctx, func(c sqldb.Conn) error {
		v.conn = c
		if err := v.load(); err != nil {
			return err
		}
		if err := v.trust(); err != nil && !errors.Is(err, ErrTampered) {
			return err
		}
		return read(v)
	})
	v.shareFacts()
	v.saveBindings(ctx)
	return err
}

// prepare makes v a view of a tenant's log, which is yet to be read.
func (v *View) prepare(l *Log, t *tenant) {
	v.log = l
	v.tenant = t
	v.known = l.memory.of(t.name)
	v.facts = v.known.snapshot()
}

// shareFacts passes on to later views what this one has verified. It must all be committed.
func (v *View) shareFacts() {
	if v.untrusted == nil && v.Size > 0 {
		v.known.learn(&v.facts)
	}
}

var (
	selectHead = fmt.Sprintf(`SELECT l.log, l.identity, r.pos, r.hashes,
			(SELECT max(pos) FROM e11y_checkpoints WHERE pos > l.log * %[1]d AND pos < (l.log + 1) * %[1]d)
		FROM e11y_logs l
		LEFT JOIN e11y_records r ON r.pos =
			(SELECT max(pos) FROM e11y_records WHERE pos > l.log * %[1]d AND pos < (l.log + 1) * %[1]d)
		WHERE l.tenant = $1`, int64(logSpan))

	errIdentity = fmt.Errorf("%w: the log's identity was altered, or is another tenant's or another keyring's", ErrTampered)
)

// load finds the tenant's log and its newest record. Without a log, v stays empty.
func (v *View) load() error {
	return v.conn.Query(selectHead, []any{v.tenant.name}, func(r sqldb.Row) error {
		number := r.Int(0)
		identity, ok := v.tenant.hasher.Open(record.IdentityMAC, nil, r.Bytes(1))
		if !ok || len(identity) != identitySize {
			return errIdentity
		}
		if number < 1 || number > maxLogs {
			return errIdentity
		}
		v.ID = record.LogID(identity)
		v.base = number * logSpan
		v.Size = uint64(r.Int(2) % logSpan)
		v.committed = v.Size
		copy(v.lastLeaf[:], r.Bytes(3))
		v.sealed = uint64(r.Int(4) % logSpan)
		return nil
	})
}

// Tenant returns whose log this is.
func (v *View) Tenant() string { return v.tenant.name }

func (v *View) pos(seq uint64) int64 { return v.base + int64(seq) }
func (v *View) seq(pos int64) uint64 { return uint64(pos - v.base) }

// between returns the arguments for "pos BETWEEN $1 AND $2".
func (v *View) between(first, last uint64) []any { return []any{v.pos(first), v.pos(last)} }

func (v *View) positions(seqs []uint64) []int64 {
	list := make([]int64, len(seqs))
	for i, seq := range seqs {
		list[i] = v.pos(seq)
	}
	return list
}

// place is what ties an entry or an index page to this log and its number.
func (v *View) place(seq uint64) []byte {
	place := make([]byte, 0, len(v.ID)+8)
	place = append(place, v.ID[:]...)
	return binary.BigEndian.AppendUint64(place, seq)
}

// values returns the first column after pos of some rows of a table.
func (v *View) values(table *sqldb.Table, seqs []uint64) (map[uint64][]byte, error) {
	found := make(map[uint64][]byte, len(seqs))
	statement := "SELECT pos, " + table.Columns[0] + " FROM " + table.Name + " WHERE pos IN (?)"
	err := v.conn.QueryIn(statement, v.positions(seqs), func(r sqldb.Row) error {
		found[v.seq(r.Int(0))] = r.Bytes(1)
		return nil
	})
	return found, err
}

// eachValue calls do with the first column after pos of the rows from first to last, in order.
func (v *View) eachValue(table *sqldb.Table, first, last uint64, do func(seq uint64, value []byte) error) error {
	statement := "SELECT pos, " + table.Columns[0] + " FROM " + table.Name + " WHERE pos BETWEEN $1 AND $2 ORDER BY pos"
	return v.conn.Query(statement, v.between(first, last), func(r sqldb.Row) error {
		return do(v.seq(r.Int(0)), r.Bytes(1))
	})
}

// hashes returns the stored hashes of the tree, which nothing has checked.
func (v *View) hashes() merkle.Stored {
	return func(seqs []uint64) (map[uint64][]byte, error) { return v.values(recordsTable, seqs) }
}
