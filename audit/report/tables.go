package report

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/internal/truncate"
)

const (
	maxCellBytes = 2000
	maxGroups    = 50_000 // in one tally
)

// A tableBuilder is a table that is being filled.
type tableBuilder struct {
	table
	maxRows  int
	ofEvents bool // its last column says when an event was imported
}

func (b *builder) newTable(title string, columns ...string) *tableBuilder {
	return &tableBuilder{table: table{Title: title, Columns: columns, Rows: [][]string{}}, maxRows: b.maxRows}
}

// newEventTable returns a table for addEvent.
func (b *builder) newEventTable(title string, columns ...string) *tableBuilder {
	t := b.newTable(title, slices.Concat(columns, []string{"Imported"})...)
	t.ofEvents = true
	return t
}

// addEvent adds the row of an event, and to that when it was imported.
func (t *tableBuilder) addEvent(r *audit.Record, cells ...string) {
	imported := ""
	if r.Imported {
		imported = formatTime(r.Stored)
	}
	t.add(slices.Concat(cells, []string{imported})...)
}

func (t *tableBuilder) dropLastColumn() {
	last := len(t.Columns) - 1
	t.Columns = t.Columns[:last]
	for i, row := range t.Rows {
		t.Rows[i] = row[:last]
	}
}

// add adds a row, or only counts it if the table is full. It keeps and may change cells.
func (t *tableBuilder) add(cells ...string) {
	if len(t.Rows) == t.maxRows {
		t.Omitted++
		return
	}
	for i, cell := range cells {
		cells[i] = truncateCell(cell)
	}
	t.Rows = append(t.Rows, cells)
}

// total returns how many rows were added, listed or not.
func (t *tableBuilder) total() string { return strconv.Itoa(len(t.Rows) + t.Omitted) }

func truncateCell(text string) string {
	if len(text) <= maxCellBytes {
		return text
	}
	kept := truncate.String(text, maxCellBytes)
	return fmt.Sprintf("%s… (%d more characters)", kept, utf8.RuneCountInString(text[len(kept):]))
}

// addTables puts finished tables into the report.
func (b *builder) addTables(tables ...*tableBuilder) {
	for _, t := range tables {
		if t.ofEvents && b.imports.Records == 0 {
			t.dropLastColumn()
		}
		t.Incomplete = b.incomplete
		b.Tables = append(b.Tables, t.table)
	}
}

// A tally counts events in groups, by the groups' names.
type tally map[string]*group

// A group is the events of a tally that share a name, such as those of one actor.
type group struct {
	name      string
	events    int
	denied    int
	first     time.Time
	last      time.Time
	retention time.Duration // the longest that any of them declared
}

func (t tally) count(name string, r *audit.Record) {
	name = truncateCell(name)
	if t[name] == nil && len(t) >= maxGroups {
		name = "(all others)"
	}
	g := t[name]
	if g == nil {
		g = &group{name: name, first: r.Time, last: r.Time}
		t[name] = g
	}
	g.events++
	g.retention = max(g.retention, r.Retention)
	if isDenial(r) {
		g.denied++
	}
	if r.Time.Before(g.first) {
		g.first = r.Time
	}
	if r.Time.After(g.last) {
		g.last = r.Time
	}
}

// groups returns the largest first, and those of one size by name.
func (t tally) groups() []*group {
	return slices.SortedFunc(maps.Values(t), func(a, b *group) int {
		return cmp.Or(cmp.Compare(b.events, a.events), cmp.Compare(a.name, b.name))
	})
}

// summaryTable returns a table with a row for each group, whose name is in the given column.
func (b *builder) summaryTable(title, column string, counts tally) *tableBuilder {
	t := b.newTable(title, column, "Events", "Denied", "First", "Last")
	for _, g := range counts.groups() {
		t.add(g.name, strconv.Itoa(g.events), strconv.Itoa(g.denied), formatTime(g.first), formatTime(g.last))
	}
	return t
}
