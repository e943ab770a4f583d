// Package sqldb is what the audit log needs of a SQL database. The stores
// implement it, and all the SQL that they share is in package ledger.
package sqldb

import (
	"context"
	"errors"
	"sync"
)

// Errors that mean the same on every database.
var (
	ErrOutcomeUnknown = errors.New("the commit's answer was lost, so it may or may not have happened")
	ErrNoStore        = errors.New("there is no audit store")
	ErrReadOnly       = errors.New("the store was opened read-only")
	ErrClosed         = errors.New("the store is closed")
	ErrRowExists      = errors.New("a row is in the way") // of [Conn.Insert]
)

// A DB is an open database with the current schema. It is safe for concurrent use.
type DB interface {
	// Read runs do on one unchanging view of the database.
	Read(ctx context.Context, do func(Conn) error) error
	// Write runs do in a transaction, which is durable if the result is nil.
	// Any error but an [ErrOutcomeUnknown] means that nothing was written.
	Write(ctx context.Context, do func(Conn) error) error
	// Scrub does what the database can to wipe deleted rows from its files.
	Scrub(ctx context.Context) error
	// ScrubLimits returns a sentence that names where a subject's data can
	// remain in the database after an erasure and a Scrub, or "" if nowhere.
	ScrubLimits() string
	// ReadOnly reports whether every Write fails with [ErrReadOnly].
	ReadOnly() bool
	// HasOutbox reports whether events can be staged: the database has the table
	// e11y_outbox, and allows the two Writes at once that draining it takes.
	HasOutbox() bool
	// Shared returns a value that all users of this DB share. The first call makes it.
	Shared(create func() any) any

	Close() error
}

// A SharedValue gives the type that embeds it [DB.Shared].
type SharedValue struct {
	once  sync.Once
	value any
}

// Shared implements [DB.Shared].
func (s *SharedValue) Shared(create func() any) any {
	s.once.Do(func() { s.value = create() })
	return s.value
}

// A Conn is a transaction, bound to the context that began it. Statements take
// $1, $2 and so on, as int64, string or []byte; a nil []byte is NULL.
type Conn interface {
	Exec(statement string, args ...any) error
	// Query calls each for every row. each must not use the Conn, and may
	// return [ErrStop].
	Query(statement string, args []any, each func(Row) error) error
	// QueryIn is Query with "IN (?)" in the statement standing for a list, which
	// is an []int64 or a [][]byte. Rows come in no order.
	QueryIn(statement string, list any, each func(Row) error) error
	Insert(*Rows) error
	// Lock blocks other writers that lock the same number until this
	// transaction ends. Later statements see what they committed.
	Lock(number int64) error
}

// ErrStop ends a query early, without an error.
var ErrStop = errors.New("stop")

// A Row is valid during the call that it is passed to. NULL, and a value of
// another type, read as zero or nil.
type Row interface {
	Int(column int) int64    // of a BIGINT
	Bytes(column int) []byte // of bytes or text; the caller may keep them
}

// A Table has a BIGINT column "pos", and then Columns of bytes.
type Table struct {
	Name    string
	Columns []string
}

// Rows holds rows to add to a table, column by column: Values[column][row].
type Rows struct {
	*Table
	Pos    []int64
	Values [][][]byte
}

// Add appends a row.
func (r *Rows) Add(pos int64, values ...[]byte) {
	if r.Values == nil {
		r.Values = make([][][]byte, len(r.Columns))
	}
	r.Pos = append(r.Pos, pos)
	for i, value := range values {
		r.Values[i] = append(r.Values[i], value)
	}
}

// A Store holds a DB that only this module can reach, through [Of].
type Store interface {
	database() DB
}

// A Handle makes the type that embeds it a [Store].
type Handle struct{ db DB }

// NewHandle returns a handle on db.
func NewHandle(db DB) Handle { return Handle{db: db} }

func (h Handle) database() DB { return h.db }

// Of returns the database of a store.
func Of(s Store) DB { return s.database() }

// Close closes the database in h, if there is one.
func Close(h Handle) error {
	if h.db == nil {
		return nil
	}
	return h.db.Close()
}
