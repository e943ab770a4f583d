package sqlite

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

// A conn is a connection with its prepared statements, which are few and fixed.
type conn struct {
	raw           driver.Conn
	statements    map[string]statement
	inserts       map[*sqldb.Table]string
	inTransaction bool

	// ctx is the transaction's, and is checked between statements and rows. The
	// driver does not get it, since it would start a goroutine for each statement.
	ctx  context.Context
	args []driver.NamedValue // of the next statement; the memory is reused
}

// A statement is what the driver's prepared statements implement.
type statement interface {
	driver.StmtExecContext
	driver.StmtQueryContext
	io.Closer
}

func (c *conn) close() (err error) {
	for _, s := range c.statements {
		err = errors.Join(err, s.Close())
	}
	return errors.Join(err, c.raw.Close())
}

// prepare returns the cached statement for text, preparing it at its first use.
func (c *conn) prepare(text string) (statement, error) {
	if s, ok := c.statements[text]; ok {
		return s, nil
	}
	prepared, err := c.raw.Prepare(strings.ReplaceAll(text, "$", "?"))
	if err != nil {
		return nil, err
	}
	c.statements[text] = prepared.(statement)
	return c.statements[text], nil
}

// bind adds an argument for the next statement.
func (c *conn) bind(value any) {
	if b, ok := value.([]byte); ok && b == nil {
		value = nil // NULL
	}
	c.args = append(c.args, driver.NamedValue{Ordinal: len(c.args) + 1, Value: value})
}

func (c *conn) prepareAndBind(text string, args []any) (statement, error) {
	if err := c.ctx.Err(); err != nil {
		return nil, err
	}
	c.args = c.args[:0]
	for _, arg := range args {
		c.bind(arg)
	}
	return c.prepare(text)
}

// endTransaction finishes the transaction, whether or not its context has ended.
func (c *conn) endTransaction(how string) error {
	s, err := c.prepare(how)
	if err == nil {
		_, err = s.ExecContext(context.Background(), nil)
	}
	clear(c.args)
	c.inTransaction = err != nil
	return err
}

func (c *conn) Exec(text string, args ...any) error {
	s, err := c.prepareAndBind(text, args)
	if err != nil {
		return err
	}
	_, err = s.ExecContext(context.Background(), c.args)
	return err
}

func (c *conn) Query(text string, args []any, each func(sqldb.Row) error) (err error) {
	s, err := c.prepareAndBind(text, args)
	if err != nil {
		return err
	}
	rows, err := s.QueryContext(context.Background(), c.args)
	if err != nil {
		return err
	}
	defer func() {
		if errors.Is(err, io.EOF) || errors.Is(err, sqldb.ErrStop) {
			err = nil
		}
		closeErr := rows.Close()
		if err == nil {
			err = closeErr
		}
	}()
	return c.eachRow(rows, each)
}

// eachRow calls each for every row. After the last it returns [io.EOF].
func (c *conn) eachRow(rows driver.Rows, each func(sqldb.Row) error) error {
	const checkContextEvery = 256 // rows
	current := make(row, len(rows.Columns()))
	for n := 1; ; n++ {
		if err := rows.Next(current); err != nil {
			return err
		}
		if err := each(&current); err != nil {
			return err
		}
		if n%checkContextEvery == 0 && c.ctx.Err() != nil {
			return c.ctx.Err()
		}
	}
}

// QueryIn asks for one item at a time: with no round trip to save, that is as quick.
func (c *conn) QueryIn(text string, list any, each func(sqldb.Row) error) error {
	if numbers, ok := list.([]int64); ok {
		return queryEach(c, text, numbers, each)
	}
	return queryEach(c, text, list.([][]byte), each)
}

func queryEach[T any](c *conn, text string, list []T, each func(sqldb.Row) error) error {
	for _, item := range list {
		if err := c.Query(text, []any{item}, each); err != nil {
			return err
		}
	}
	return nil
}

func (c *conn) Insert(rows *sqldb.Rows) error {
	s, err := c.prepareAndBind(c.insertStatement(rows.Table), nil)
	if err != nil {
		return err
	}
	for i, pos := range rows.Pos {
		c.args = c.args[:0]
		c.bind(pos)
		for _, column := range rows.Values {
			c.bind(column[i])
		}
		_, err := s.ExecContext(context.Background(), c.args)
		if isDuplicateKey(err) {
			return fmt.Errorf("%w: %w", sqldb.ErrRowExists, err)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// insertStatement returns the SQL that adds one row to a table.
func (c *conn) insertStatement(table *sqldb.Table) string {
	if text, ok := c.inserts[table]; ok {
		return text
	}
	columns := strings.Join(table.Columns, ", ")
	placeholders := strings.Repeat(", ?", len(table.Columns))
	text := "INSERT INTO " + table.Name + " (pos, " + columns + ") VALUES (?" + placeholders + ")"
	c.inserts[table] = text
	return text
}

// Lock has nothing to do: a transaction that writes holds the whole file.
func (c *conn) Lock(int64) error { return nil }

// A row is the driver's values, as a [sqldb.Row].
type row []driver.Value

func (r *row) Int(column int) int64 {
	n, _ := (*r)[column].(int64)
	return n
}

func (r *row) Bytes(column int) []byte {
	switch value := (*r)[column].(type) {
	case []byte:
		if value == nil { // empty, which is not NULL
			return []byte{}
		}
		return value
	case string:
		return []byte(value)
	}
	return nil
}
