package ledger_test

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
	"github.com/e11y-go/e11y/internal/testutil/check"
)

// A table is one of the store's, with its key in the first columns.
type table struct {
	name    string
	columns []string
	types   string // a letter for each column: i for an integer, t for text, b for bytes
	keys    int
}

var tables = []*table{
	{name: "e11y_logs", columns: []string{"log", "tenant", "identity"}, types: "itb", keys: 1},
	{name: "e11y_records", columns: []string{"pos", "hashes", "header", "signature", "body"}, types: "ibbbb", keys: 1},
	{name: "e11y_keys", columns: []string{"pos", "wrapped"}, types: "ib", keys: 1},
	{name: "e11y_entries", columns: []string{"pos", "entry"}, types: "ib", keys: 1},
	{name: "e11y_once", columns: []string{"pos", "term"}, types: "ib", keys: 2},
	{name: "e11y_index", columns: []string{"pos", "page"}, types: "ib", keys: 1},
	{name: "e11y_checkpoints", columns: []string{"pos", "note"}, types: "ib", keys: 1},
	{name: "e11y_vault", columns: []string{"slot", "tenant", "expires", "sealed"}, types: "btib", keys: 1},
	{name: "e11y_vault_subjects", columns: []string{"slot", "subject", "tenant"}, types: "bbt", keys: 2},
	{name: "e11y_outbox", columns: []string{"id", "tenant", "sealed"}, types: "itb", keys: 1},
}

func tablesOf(db sqldb.DB) []*table {
	if db.HasOutbox() {
		return tables
	}
	return tables[:len(tables)-1]
}

// A row is one version of a row. The zero row stands for its absence.
type row struct {
	table  *table
	values []any
	text   string // of all values, to compare by
}

// A rowKey says which row: its table, and the values of its key.
type rowKey string

func (r row) key() rowKey { return rowKey(fmt.Sprintf("%s %x", r.table.name, r.values[:r.table.keys])) }

// pos returns the row's pos, or 0 if its table has none.
func (r row) pos() int64 {
	if r.table.columns[0] != "pos" {
		return 0
	}
	return r.values[0].(int64)
}

// seq returns the sequence number in the row's pos.
func (r row) seq() uint64 { return uint64(r.pos() % (merkle.MaxSize + 1)) }

// A dump is all rows of a store.
type dump map[rowKey]row

func dumpOf(t *testing.T, db sqldb.DB) dump {
	t.Helper()
	rows := dump{}
	err := db.Read(context.Background(), func(c sqldb.Conn) error {
		for _, table := range tablesOf(db) {
			err := c.Query("SELECT "+strings.Join(table.columns, ", ")+" FROM "+table.name, nil, func(stored sqldb.Row) error {
				r := table.scan(stored)
				rows[r.key()] = r
				return nil
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
	check.NoError(t, "dumping the store", err)
	return rows
}

func (t *table) scan(stored sqldb.Row) row {
	r := row{table: t}
	var text strings.Builder
	for i, kind := range t.types {
		switch kind {
		case 'i':
			r.values = append(r.values, stored.Int(i))
			fmt.Fprint(&text, stored.Int(i))
			continue
		case 't':
			r.values = append(r.values, string(stored.Bytes(i)))
		default:
			r.values = append(r.values, stored.Bytes(i))
		}
		text.Write(stored.Bytes(i))
		text.WriteByte('|')
	}
	r.text = text.String()
	return r
}

func (r row) delete(c sqldb.Conn) error {
	statement := "DELETE FROM " + r.table.name + " WHERE " + r.table.columns[0] + " = $1"
	if r.table.keys == 2 {
		statement += " AND " + r.table.columns[1] + " = $2"
	}
	return c.Exec(statement, r.values[:r.table.keys]...)
}

func (r row) insert(c sqldb.Conn) error {
	placeholders := []string{"$1", "$2", "$3", "$4", "$5"}[:len(r.values)]
	columns := strings.Join(r.table.columns, ", ")
	return c.Exec("INSERT INTO "+r.table.name+" ("+columns+") VALUES ("+strings.Join(placeholders, ", ")+")", r.values...)
}

// replaceAll makes a store hold exactly some rows.
func replaceAll(t *testing.T, db sqldb.DB, rows dump) {
	t.Helper()
	err := db.Write(context.Background(), func(c sqldb.Conn) error {
		for _, table := range tablesOf(db) {
			if err := c.Exec("DELETE FROM " + table.name); err != nil {
				return err
			}
		}
		for _, r := range rows {
			if err := r.insert(c); err != nil {
				return err
			}
		}
		return nil
	})
	check.NoError(t, "filling the store", err)
}

// A holder can write to the database, has no keys, and remembers every row that it has seen.
type holder struct {
	t      *testing.T
	db     sqldb.DB
	random *rand.Rand
	trace  func(format string, args ...any)
	wrote  func(row) // is told of each version that it puts in the store

	current  dump
	seen     []row // each version once, oldest first
	isSeen   map[string]bool
	changed  []change // not yet undone
	branches [][]row  // the rows that only a cut branch had
}

// A change is a row that the holder has removed or replaced.
type change struct {
	key               rowKey
	original, planted row
}

// look reads the store again.
func (h *holder) look() {
	h.current = dumpOf(h.t, h.db)
	h.remember(h.current)
	// A row that the library has written since, or a value that it may have used, is no longer the holder's to take back.
	h.changed = slices.DeleteFunc(h.changed, func(c change) bool {
		isAddedValue := c.original.table == nil && strings.HasPrefix(string(c.key), "e11y_vault ")
		return isAddedValue || h.current[c.key].text != c.planted.text
	})
}

// remember returns those of the rows that it had not seen.
func (h *holder) remember(rows dump) (unseen []row) {
	for _, r := range rows {
		if id := r.table.name + r.text; !h.isSeen[id] {
			h.isSeen[id] = true
			unseen = append(unseen, r)
		}
	}
	// Keys that are random come last, so that a seed means the same as far as it can.
	slices.SortFunc(unseen, func(a, b row) int { return strings.Compare(string(a.key()), string(b.key())) })
	h.seen = append(h.seen, unseen...)
	return unseen
}

// tamper makes one change, or several that belong together.
func (h *holder) tamper() {
	if len(h.seen) == 0 {
		return
	}
	var stale []row
	for _, r := range h.seen {
		if h.current[r.key()].text != r.text {
			stale = append(stale, r)
		}
	}

	switch n := h.random.IntN(10); {
	case n < 3 || len(stale) == 0:
		h.plant(h.pickRecent(h.seen).key(), row{})
	case n < 4:
		h.cutTail()
	case n < 6:
		r := h.pickRecent(stale)
		h.plant(r.key(), r)
	case n < 9 || len(h.branches) == 0:
		h.putBackTogether(stale)
	default:
		for _, r := range h.branches[h.random.IntN(len(h.branches))] {
			if r.table.name == "e11y_index" || r.table.name == "e11y_vault" || h.random.IntN(3) == 0 {
				h.plant(r.key(), r)
			}
		}
	}
}

// pickRecent prefers the newest rows, which the next call is likeliest to depend on.
func (h *holder) pickRecent(rows []row) row {
	if h.random.IntN(2) == 0 {
		rows = rows[max(len(rows)-12, 0):]
	}
	return rows[h.random.IntN(len(rows))]
}

// putBackTogether puts back an earlier state of all rows of one record, or of the vault and the outbox.
func (h *holder) putBackTogether(stale []row) {
	pos := h.pickRecent(stale).pos()
	versions := slices.DeleteFunc(slices.Clone(stale), func(r row) bool { return r.pos() != pos })
	if h.random.IntN(2) == 0 {
		slices.Reverse(versions) // so that the oldest stays
	}
	for _, r := range versions {
		h.plant(r.key(), r)
	}
	if pos != 0 && h.random.IntN(2) == 0 {
		h.plant(row{table: tables[2], values: []any{pos}}.key(), row{}) // as the key of an archived record is away
	}
}

func (h *holder) cutTail() {
	var last int64
	for _, r := range h.current {
		last = max(last, r.pos())
	}
	h.cutAfter(last - 1 - h.random.Int64N(4))
}

// cutAfter removes every row that has a later pos.
func (h *holder) cutAfter(keep int64) {
	for _, key := range slices.Sorted(maps.Keys(h.current)) {
		if h.current[key].pos() > keep && keep > 0 {
			h.plant(key, row{})
		}
	}
}

// plant gives a row a version, or removes it.
func (h *holder) plant(key rowKey, version row) {
	original := h.current[key]
	if original.text == version.text {
		return
	}
	if i := slices.IndexFunc(h.changed, func(c change) bool { return c.key == key }); i >= 0 {
		original = h.changed[i].original
		h.changed = slices.Delete(h.changed, i, i+1)
	}
	h.trace("  the holder: %.60s, present: %v", key, version.table != nil)
	h.write(key, version)
	h.changed = append(h.changed, change{key: key, original: original, planted: version})
}

func (h *holder) write(key rowKey, version row) {
	err := h.db.Write(context.Background(), func(c sqldb.Conn) error {
		if old, found := h.current[key]; found {
			if err := old.delete(c); err != nil {
				return err
			}
		}
		if version.table == nil {
			return nil
		}
		return version.insert(c)
	})
	check.NoError(h.t, "the holder's change", err)
	delete(h.current, key)
	if version.table != nil {
		h.current[key] = version
		h.wrote(version)
	}
}

// undo takes back all of the holder's changes.
func (h *holder) undo() {
	if len(h.changed) > 0 {
		h.trace("  the holder undoes %d changes", len(h.changed))
	}
	for _, c := range h.changed {
		h.write(c.key, c.original)
	}
	h.changed = nil
}

// A watchedDB calls before ahead of each transaction, and committed after each that has written.
type watchedDB struct {
	sqldb.DB
	before, committed func()
}

func (db watchedDB) Read(ctx context.Context, do func(sqldb.Conn) error) error {
	db.before()
	return db.DB.Read(ctx, do)
}

func (db watchedDB) Write(ctx context.Context, do func(sqldb.Conn) error) error {
	db.before()
	err := db.DB.Write(ctx, do)
	if err == nil {
		db.committed()
	}
	return err
}
