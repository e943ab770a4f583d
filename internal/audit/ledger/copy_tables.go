package ledger

import (
	"fmt"
	"slices"
	"strings"

	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

// A copiedTable is all the columns of a table, by their types.
type copiedTable struct {
	name    string
	numbers []string
	texts   []string
	blobs   []string
}

// storeTables are the tables that every store has.
var storeTables = func() []copiedTable {
	tenant := []string{"tenant"}
	tables := []copiedTable{
		{name: "e11y_logs", numbers: []string{"log"}, texts: tenant, blobs: []string{"identity"}},
		{name: "e11y_vault", numbers: []string{"expires"}, texts: tenant, blobs: []string{"slot", "sealed"}},
		{name: "e11y_vault_subjects", texts: tenant, blobs: []string{"slot", "subject"}},
	}
	for _, table := range logTables {
		tables = append(tables, copiedTable{name: table.Name, numbers: []string{"pos"}, blobs: table.Columns})
	}
	return tables
}()

// tablesOf returns the tables of a database, but for the one with its schema's version.
func tablesOf(db sqldb.DB) []copiedTable {
	if !db.HasOutbox() {
		return storeTables
	}
	outbox := copiedTable{name: "e11y_outbox", numbers: []string{"id"}, texts: []string{"tenant"}, blobs: []string{"sealed"}}
	return append(slices.Clip(storeTables), outbox)
}

func (t *copiedTable) columns() []string { return slices.Concat(t.numbers, t.texts, t.blobs) }

// insert returns the statement that adds some rows.
func (t *copiedTable) insert(rows int) string {
	columns := t.columns()
	tuples := make([]string, rows)
	for row := range tuples {
		placeholders := make([]string, len(columns))
		for i := range columns {
			placeholders[i] = fmt.Sprint("$", row*len(columns)+i+1)
		}
		tuples[row] = "(" + strings.Join(placeholders, ", ") + ")"
	}
	return "INSERT INTO " + t.name + " (" + strings.Join(columns, ", ") + ") VALUES " + strings.Join(tuples, ", ")
}

// appendValues appends the values of a row to args, and returns how many bytes they have.
func (t *copiedTable) appendValues(args []any, r sqldb.Row) (_ []any, size int) {
	column := 0
	for range t.numbers {
		args = append(args, r.Int(column))
		column++
	}
	for range t.texts {
		args = append(args, string(r.Bytes(column)))
		column++
	}
	for range t.blobs {
		value := r.Bytes(column)
		args = append(args, value)
		size += len(value)
		column++
	}
	return args, size
}

// copyTable streams a table's rows to the destination. They go in full batches or
// one by one, since both databases keep each statement that they have prepared.
func (c *copier) copyTable(source sqldb.Conn, table copiedTable) error {
	const batchRows = 32
	columns := table.columns()
	insertOne := table.insert(1)
	insertBatch := table.insert(batchRows)

	var args []any
	size := 0
	flush := func() error {
		statement, width := insertOne, len(columns)
		if len(args) == batchRows*len(columns) {
			statement, width = insertBatch, len(args)
		}
		for values := range slices.Chunk(args, width) {
			if err := c.dest.Exec(statement, values...); err != nil {
				return err
			}
		}
		c.bytes += uint64(size)
		if c.opts.Progress != nil {
			c.opts.Progress(c.bytes, 0)
		}
		args = args[:0]
		size = 0
		return nil
	}

	err := source.Query("SELECT "+strings.Join(columns, ", ")+" FROM "+table.name, nil, func(r sqldb.Row) error {
		var rowSize int
		args, rowSize = table.appendValues(args, r)
		size += rowSize
		if len(args) < batchRows*len(columns) && size < maxChunkBytes {
			return nil
		}
		return flush()
	})
	if err != nil {
		return err
	}
	return flush()
}
