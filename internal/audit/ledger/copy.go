package ledger

import (
	"context"
	"errors"
	"fmt"

	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

// ErrStaged marks a copy that would lose staged events.
var ErrStaged = errors.New("a SQLite store has no outbox")

// CopyOptions are the settings of [Log.Copy].
type CopyOptions struct {
	SkipStaged bool                     // leave staged events out if the destination has no outbox
	NeedsMark  func(*View) bool         // says which logs get a [CopyMark]
	Progress   func(done, total uint64) // gets the bytes copied with no total, and then the records verified
}

// Copied is what [Log.Copy] did.
type Copied struct {
	Logs    []LogReport
	Staged  uint64 // events in the outbox, which were copied
	Skipped uint64 // those that were not
	Marked  int    // logs
}

// Copy writes one snapshot of l's store to an empty one, and verifies it. It only
// reads l, and adds no record to either. All is one transaction, so that the
// destination stays empty unless the copy is whole and verifies.
func (l *Log) Copy(ctx context.Context, to sqldb.DB, opts CopyOptions) (result Copied, err error) {
	if err := l.beginCall(); err != nil {
		return result, err
	}
	defer l.calls.Done()
	if err := l.checkDestination(ctx, to); err != nil {
		return result, err
	}
	err = to.Write(ctx, func(dest sqldb.Conn) error {
		if err := dest.Lock(copyLock); err != nil {
			return err
		}
		if err := checkEmpty(to, dest); err != nil {
			return err
		}
		c := &copier{to: to, dest: dest, opts: opts, result: &result}
		if err := l.db.Read(ctx, func(source sqldb.Conn) error { return c.copyTables(l.db, source) }); err != nil {
			return err
		}
		return c.finish(ctx, l)
	})
	return result, err
}

var copyLock = lockNumber("copy")

// checkDestination refuses the source itself and a store that is in use, before any lock is taken on them.
func (l *Log) checkDestination(ctx context.Context, to sqldb.DB) error {
	var source Place
	err := l.db.Read(ctx, func(c sqldb.Conn) (err error) {
		source, err = placeOf(l.db, c)
		return err
	})
	if err != nil {
		return err
	}
	return to.Read(ctx, func(c sqldb.Conn) error {
		dest, err := placeOf(to, c)
		if err != nil {
			return err
		}
		if dest == source {
			return errors.New("the destination is the source itself; name a new store")
		}
		return checkEmpty(to, c)
	})
}

func checkEmpty(db sqldb.DB, c sqldb.Conn) error {
	for _, table := range tablesOf(db) {
		err := c.Query("SELECT 1 FROM "+table.name+" LIMIT 1", nil, func(sqldb.Row) error {
			return errors.New("the destination is not empty, and was left as it is; name a new store")
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// A copier fills one destination, in its transaction.
type copier struct {
	to     sqldb.DB
	dest   sqldb.Conn
	opts   CopyOptions
	result *Copied
	bytes  uint64 // copied so far
}

// copyTables copies every table of a snapshot.
func (c *copier) copyTables(from sqldb.DB, source sqldb.Conn) error {
	if from.HasOutbox() {
		if err := c.countStaged(source); err != nil {
			return err
		}
	}
	tables := storeTables
	if c.result.Staged > 0 {
		tables = tablesOf(c.to)
	}
	for _, table := range tables {
		if err := c.copyTable(source, table); err != nil {
			return fmt.Errorf("copying %s: %w", table.name, err)
		}
	}
	return nil
}

// countStaged counts the rows of the outbox, and refuses to lose them unasked.
func (c *copier) countStaged(source sqldb.Conn) error {
	var staged uint64
	err := source.Query(`SELECT count(*) FROM e11y_outbox`, nil, func(r sqldb.Row) error {
		staged = uint64(r.Int(0))
		return nil
	})
	switch {
	case err != nil:
		return err
	case c.to.HasOutbox():
		c.result.Staged = staged
	case staged > 0 && !c.opts.SkipStaged:
		return fmt.Errorf("%w, and the source has staged events (%d)", ErrStaged, staged)
	default:
		c.result.Skipped = staged
	}
	return nil
}

// finish marks the copied logs and verifies them, through a log that reads the open transaction.
func (c *copier) finish(ctx context.Context, original *Log) (err error) {
	copied, err := Open(ctx, openTransaction{DB: c.to, conn: c.dest}, original.ring, original.config)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, copied.Close(context.WithoutCancel(ctx))) }()

	report, err := copied.Verify(ctx, VerifyOptions{Progress: c.opts.Progress})
	if err != nil {
		return err
	}
	if err := report.Err(); err != nil {
		return fmt.Errorf("the copy does not verify, and was not kept; verify the source: %w", err)
	}
	c.result.Logs = report.Logs
	for _, log := range report.Logs {
		err := copied.View(ctx, log.Tenant, func(v *View) error {
			if !c.opts.NeedsMark(v) {
				return nil
			}
			c.result.Marked++
			return v.markCopy()
		})
		if err != nil {
			return err
		}
	}
	return c.advanceSequences()
}

// advanceSequences makes PostgreSQL number new tenants and staged events after those that were copied.
func (c *copier) advanceSequences() error {
	if !isPostgres(c.to) {
		return nil
	}
	return c.dest.Exec(`SELECT setval(pg_get_serial_sequence('e11y_logs', 'log'), (SELECT max(log) FROM e11y_logs)),
		setval(pg_get_serial_sequence('e11y_outbox', 'id'), (SELECT max(id) FROM e11y_outbox WHERE id > 0))`)
}

// An openTransaction is a database as one transaction sees it before its commit. It is for one goroutine.
type openTransaction struct {
	sqldb.DB
	conn sqldb.Conn
}

func (t openTransaction) Read(_ context.Context, do func(sqldb.Conn) error) error { return do(t.conn) }
func (openTransaction) Write(context.Context, func(sqldb.Conn) error) error       { return sqldb.ErrReadOnly }
func (openTransaction) ReadOnly() bool                                            { return true }
func (openTransaction) Close() error                                              { return nil }
