package sqlite

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

const maxReaders = 8

// A commit is on the disk when it returns, and what is deleted is overwritten.
// The writer waits for another process's lock itself, since SQLite's own waits
// grow so long that a busy process would starve the others.
const (
	writerSetup = `PRAGMA busy_timeout = 0; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
		PRAGMA secure_delete = ON; PRAGMA trusted_schema = OFF; PRAGMA journal_size_limit = 67108864`
	readerSetup = `PRAGMA busy_timeout = 10000; PRAGMA query_only = ON; PRAGMA trusted_schema = OFF`
)

// A database is one connection that writes and several that read. It uses the
// driver without database/sql, to keep its statements prepared and its rows cheap.
type database struct {
	sqldb.SharedValue

	driver   driver.Driver
	uri      string
	readOnly bool

	writer    pool
	readers   pool
	closed    chan struct{}
	closeOnce func() error
}

// A pool hands out connections, each to one user at a time and opened when first needed.
type pool struct {
	setup string        // the statements that a new connection runs first
	slots chan struct{} // holds a token for each connection in use

	mu   sync.Mutex
	idle []*conn
}

func newDatabase(path, parameters string, readOnly bool) (*database, error) {
	sqliteDriver, err := registeredDriver()
	if err != nil {
		return nil, err
	}
	db := &database{
		driver:   sqliteDriver,
		uri:      fileURI(path, parameters),
		readOnly: readOnly,
		closed:   make(chan struct{}),
		writer:   pool{setup: writerSetup, slots: make(chan struct{}, 1)},
		readers:  pool{setup: readerSetup, slots: make(chan struct{}, maxReaders)},
	}
	db.closeOnce = sync.OnceValue(func() error {
		close(db.closed)
		return errors.Join(db.readers.close(), db.writer.close())
	})
	return db, nil
}

// registeredDriver returns the driver that modernc.org/sqlite registers, with any
// hooks that the program has given it. It opens no file.
func registeredDriver() (driver.Driver, error) {
	unused, err := sql.Open("sqlite", "")
	if err != nil {
		return nil, err
	}
	return unused.Driver(), unused.Close()
}

func (db *database) ReadOnly() bool { return db.readOnly }

// HasOutbox is false: a file allows only one Write at a time.
func (db *database) HasOutbox() bool { return false }

// ScrubLimits is empty: deleted rows are overwritten, and Scrub empties the write-ahead log.
func (db *database) ScrubLimits() string { return "" }

func (db *database) Close() error { return db.closeOnce() }

// close waits for the connections that are in use.
func (p *pool) close() (err error) {
	for range cap(p.slots) {
		p.slots <- struct{}{}
	}
	for _, c := range p.idle {
		err = errors.Join(err, c.close())
	}
	return err
}

// takeIdle returns a connection that is open and unused, or nil.
func (p *pool) takeIdle() *conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	n := len(p.idle)
	if n == 0 {
		return nil
	}
	c := p.idle[n-1]
	p.idle = p.idle[:n-1]
	return c
}

// release rolls back what c left open and returns it to the pool. If the
// rollback fails, it closes c instead.
func (p *pool) release(c *conn) {
	if c.inTransaction {
		if err := c.endTransaction("ROLLBACK"); err != nil {
			_ = c.close() // which rolls back too; the caller has the error that led here
			return
		}
	}
	c.ctx = nil
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = append(p.idle, c)
}

// connect opens a connection, and runs setup on it.
func (db *database) connect(ctx context.Context, setup string) (*conn, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	raw, err := db.driver.Open(db.uri)
	if err != nil {
		return nil, err
	}
	c := &conn{raw: raw, ctx: ctx, statements: map[string]statement{}, inserts: map[*sqldb.Table]string{}}
	if err := c.execWithRetry(setup); err != nil {
		return nil, errors.Join(err, c.close())
	}
	return c, nil
}

// withConn waits for a connection of p, and calls use with it.
func (db *database) withConn(ctx context.Context, p *pool, use func(*conn) error) error {
	select {
	case <-db.closed:
		return sqldb.ErrClosed
	case <-ctx.Done():
		return ctx.Err()
	case p.slots <- struct{}{}:
		defer func() { <-p.slots }()
	}

	c := p.takeIdle()
	if c == nil {
		var err error
		c, err = db.connect(ctx, p.setup)
		if err != nil {
			return err
		}
	}
	c.ctx = ctx
	defer p.release(c)
	return use(c)
}

func (db *database) Read(ctx context.Context, do func(sqldb.Conn) error) error {
	return db.withConn(ctx, &db.readers, func(c *conn) error {
		if err := c.Exec("BEGIN"); err != nil {
			return err
		}
		c.inTransaction = true
		return do(c)
	})
}

func (db *database) Write(ctx context.Context, do func(sqldb.Conn) error) error {
	if db.readOnly {
		return sqldb.ErrReadOnly
	}
	return db.withConn(ctx, &db.writer, func(c *conn) error {
		if err := c.execWithRetry("BEGIN IMMEDIATE"); err != nil {
			return err
		}
		c.inTransaction = true
		if err := do(c); err != nil {
			return err
		}
		// After a failed sync the whole commit may be in the file, for the next start to find.
		err := c.endTransaction("COMMIT")
		if err != nil && !hasCode(err, codeFull) {
			return fmt.Errorf("%w: %w", sqldb.ErrOutcomeUnknown, err)
		}
		return err
	})
}

// Scrub empties the write-ahead log, where earlier states of pages linger. It
// waits for the readers that still need them.
func (db *database) Scrub(ctx context.Context) error {
	if db.readOnly {
		return sqldb.ErrReadOnly
	}
	return retryWhileBusy(ctx, func() (busy bool, err error) {
		err = db.withConn(ctx, &db.writer, func(c *conn) error {
			return c.Query("PRAGMA wal_checkpoint(TRUNCATE)", nil, func(r sqldb.Row) error {
				busy = r.Int(0) != 0
				return nil
			})
		})
		return busy, err
	})
}

func (c *conn) execWithRetry(statement string) error {
	return retryWhileBusy(c.ctx, func() (bool, error) { return false, c.Exec(statement) })
}

// retryWhileBusy tries again for as long as another connection holds the lock.
func retryWhileBusy(ctx context.Context, try func() (busy bool, err error)) error {
	for waited := false; ; waited = true {
		busy, err := try()
		if waited && ctx.Err() != nil && errors.Is(err, ctx.Err()) {
			return fmt.Errorf("another connection keeps the store locked: %w", err)
		}
		if !busy && !hasCode(err, codeBusy) {
			return err
		}
		time.Sleep(100*time.Microsecond + rand.N(time.Millisecond))
	}
}
