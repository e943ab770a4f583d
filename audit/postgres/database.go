package postgres

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

const connectTimeout = 10 * time.Second

// Settings are made for each transaction, so that they hold behind a pooler and
// whatever the database's defaults are.
const (
	// Every statement has an index, which a plan made while its table was small would not use.
	plannerSettings = `SET LOCAL enable_seqscan = off; SET LOCAL jit = off`
	beginRead       = `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; ` + plannerSettings

	// A writer must see what was committed while it waited for its lock, must not
	// keep that lock if its process hangs, and must not answer before the disk has.
	beginWrite = `BEGIN ISOLATION LEVEL READ COMMITTED; ` + plannerSettings +
		`; SET LOCAL idle_in_transaction_session_timeout = '60s';
		SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'`
)

// A database is a pool of connections, as a [sqldb.DB].
type database struct {
	sqldb.SharedValue

	pool      *pgxpool.Pool
	readOnly  bool
	readSlots chan struct{} // holds a token for each Read
}

func (db *database) ReadOnly() bool { return db.readOnly }

func (db *database) HasOutbox() bool { return true }

// Scrub can do nothing: dead rows stay in the files until VACUUM reuses their space.
func (db *database) Scrub(context.Context) error { return nil }

func (db *database) ScrubLimits() string {
	return "PostgreSQL's dead rows until VACUUM reuses their space, its write-ahead log, " +
		"and events that are staged but not yet stored."
}

func (db *database) Close() error {
	db.pool.Close()
	return nil
}

// begin starts a transaction. It skips connections that died while idle, as all do when the server restarts.
func (db *database) begin(ctx context.Context, statement string) (*conn, error) {
	for tries := db.pool.Stat().MaxConns(); ; tries-- {
		pooled, err := db.pool.Acquire(ctx)
		if err != nil {
			return nil, err
		}
		c := &conn{pooled: pooled, ctx: ctx}
		err = c.Exec(statement)
		if err == nil {
			return c, nil
		}
		dead := pooled.Conn().IsClosed()
		c.release()
		if !dead || tries == 0 || ctx.Err() != nil {
			return nil, err
		}
	}
}

func (db *database) Read(ctx context.Context, do func(sqldb.Conn) error) error {
	select {
	case db.readSlots <- struct{}{}:
		defer func() { <-db.readSlots }()
	case <-ctx.Done():
		return ctx.Err()
	}
	c, err := db.begin(ctx, beginRead)
	if err != nil {
		return err
	}
	defer c.release()
	return do(c)
}

func (db *database) Write(ctx context.Context, do func(sqldb.Conn) error) error {
	if db.readOnly {
		return sqldb.ErrReadOnly
	}
	c, err := db.begin(ctx, beginWrite)
	if err != nil {
		return err
	}
	defer c.release()
	if err := do(c); err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return c.commit()
}

// A conn is a pooled connection in a transaction, as a [sqldb.Conn].
type conn struct {
	pooled *pgxpool.Conn
	ctx    context.Context
}

func (c *conn) commit() error {
	tag, err := c.pooled.Exec(c.ctx, "COMMIT")
	if err == nil {
		if tag.String() != "COMMIT" {
			return pgx.ErrTxCommitRollback
		}
		return nil
	}
	if isRefusal(err) {
		return err
	}
	return fmt.Errorf("%w: %w", sqldb.ErrOutcomeUnknown, err)
}

// isRefusal reports whether err is the server's answer that a statement failed.
// A FATAL error is not: a server that shuts down sends one whether or not the
// commit got through.
func isRefusal(err error) bool {
	const connectionException = "08" // a class of SQLSTATE codes
	answer, ok := errors.AsType[*pgconn.PgError](err)
	return ok && answer.SeverityUnlocalized == "ERROR" && !strings.HasPrefix(answer.Code, connectionException)
}

// release rolls back an open transaction, and returns the connection to the pool.
func (c *conn) release() {
	const idle = 'I'
	if raw := c.pooled.Conn(); !raw.IsClosed() && raw.PgConn().TxStatus() != idle {
		_ = c.Exec("ROLLBACK") // if that fails, the pool closes the connection
	}
	c.pooled.Release()
}

func (c *conn) Exec(statement string, args ...any) error {
	_, err := c.pooled.Exec(c.ctx, statement, args...)
	return err
}

var binaryResults = pgx.QueryResultFormats{pgx.BinaryFormatCode}

func (c *conn) Query(statement string, args []any, each func(sqldb.Row) error) error {
	rows, err := c.pooled.Query(c.ctx, statement, append([]any{binaryResults}, args...)...)
	if err != nil {
		return err
	}
	defer rows.Close()
	var current row
	for err == nil && rows.Next() {
		current = rows.RawValues()
		err = each(&current)
	}
	rows.Close()
	if err == nil || errors.Is(err, sqldb.ErrStop) {
		return rows.Err()
	}
	return err
}

func (c *conn) QueryIn(statement string, list any, each func(sqldb.Row) error) error {
	return c.Query(strings.Replace(statement, "IN (?)", "= ANY($1)", 1), []any{list}, each)
}

// Insert sends each column as one array, so that any number of rows is the same statement.
func (c *conn) Insert(rows *sqldb.Rows) error {
	arrays := "$1::bigint[]"
	args := []any{rows.Pos}
	for _, column := range rows.Values {
		args = append(args, column)
		arrays += fmt.Sprintf(", $%d::bytea[]", len(args))
	}
	columns := strings.Join(rows.Columns, ", ")
	err := c.Exec("INSERT INTO "+rows.Name+" (pos, "+columns+") SELECT * FROM unnest("+arrays+")", args...)
	const uniqueViolation = "23505"
	if answer, ok := errors.AsType[*pgconn.PgError](err); ok && answer.Code == uniqueViolation {
		return fmt.Errorf("%w: %w", sqldb.ErrRowExists, err)
	}
	return err
}

// Lock is advisory, since locking a row would take the right to update it.
func (c *conn) Lock(number int64) error { return c.Exec(`SELECT pg_advisory_xact_lock($1)`, number) }

// A row is the raw values of a result in binary format, as a [sqldb.Row].
type row [][]byte

func (r *row) Int(column int) int64 {
	if value := (*r)[column]; len(value) == 8 {
		return int64(binary.BigEndian.Uint64(value))
	}
	return 0
}

func (r *row) Bytes(column int) []byte { return bytes.Clone((*r)[column]) }
