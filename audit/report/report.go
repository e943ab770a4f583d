// Package report makes documents of an audit log for people to read: a GDPR
// subject report, a SOX period report, a HIPAA access log, and a monthly report
// of retention and re-identifications.
//
//	r, err := report.Build(ctx, reader, req, report.GDPR, audit.Query{Subject: "u-17"})
//	err = r.Write(file, report.PDF)
//
// Each opens with the result of verifying the log and a chart of events over
// time. A report is an export as far as package access goes: it takes that right
// and a purpose, is recorded, and is redacted unless the request is elevated.
// It is not signed; for what an outsider can verify, see package export.
package report

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/internal/errreport"
	"github.com/e11y-go/e11y/internal/termtext"
)

// A Kind is what a report is about. The query of [Build] narrows each.
type Kind string

// The kinds.
const (
	GDPR    Kind = "gdpr"    // all that is recorded about the query's Subject
	SOX     Kind = "sox"     // activity, exceptions and changes to controls, from Since to Until
	HIPAA   Kind = "hipaa"   // who touched whose data, and who read this trail
	Monthly Kind = "monthly" // retention and re-identifications in the month (UTC) of Since
)

// A Format is how a report is written.
type Format string

// The formats.
const (
	HTML Format = "html" // one file, with no script and nothing to fetch
	PDF  Format = "pdf"
	CSV  Format = "csv" // each line starts with its section; no cell runs as a formula
	JSON Format = "json"
)

// A Report is ready to be written, in as many formats as you like.
type Report struct {
	content      content
	verification Verification
}

// Verification returns what the report opens with. A GDPR report goes to its subject, so
// its text leaves out the counts and the problems that this has.
func (r *Report) Verification() Verification {
	if r == nil {
		return Verification{}
	}
	return r.verification
}

// content is what a report says, in the order in which it is written. Its JSON is the format [JSON].
type content struct {
	Title        string       `json:"title"`
	Kind         Kind         `json:"kind"`
	Verification Verification `json:"verification"`
	Chart        chart        `json:"chart"`
	Facts        []fact       `json:"facts"`
	Tables       []table      `json:"tables"`
	Created      time.Time    `json:"created"`
}

// Verification is what a check of the tenant's whole log found, just before the report was made.
type Verification struct {
	OK      bool            `json:"ok"`      // no problem was found
	Summary string          `json:"summary"` // one sentence
	Notes   []string        `json:"notes"`   // the problems, and what was not proven
	Log     audit.LogReport `json:"log"`
}

// A chart counts the report's events over time.
type chart struct {
	Title string `json:"title"`
	Bars  []bar  `json:"bars"`
}

// A bar is one interval of time.
type bar struct {
	Start time.Time `json:"start"`
	Label string    `json:"label"`
	Count int       `json:"count"`
}

// A fact is one line about the report as a whole.
type fact struct {
	Label string `json:"label"`
	Value string `json:"value"`
}

// A table is one section.
type table struct {
	Title   string     `json:"title"`
	Columns []string   `json:"columns"`
	Rows    [][]string `json:"rows"`
	Omitted int        `json:"omitted"` // how many more rows there are than [WithMaxRows] allows

	Incomplete bool `json:"incomplete,omitempty"` // reading stopped at a damaged record
}

// note says what a reader must know of the table's rows, if anything.
func (t *table) note() string {
	switch {
	case t.Incomplete:
		return "Incomplete: reading stopped at a damaged record."
	case t.Omitted > 0:
		return fmt.Sprintf("These are the first %d of %d. An export has them all.", len(t.Rows), len(t.Rows)+t.Omitted)
	case len(t.Rows) == 0:
		return "None."
	}
	return ""
}

const disclaimer = "Made by e11y. Times are in UTC. This report is a tool, and not legal advice."

// Write writes the report in a format.
func (r *Report) Write(w io.Writer, format Format) (err error) {
	if r == nil || r.content.Kind == "" || w == nil {
		return errors.New("report: Write needs a report from Build, and a writer")
	}
	out := bufio.NewWriter(w)
	switch format {
	case HTML:
		err = r.content.writeHTML(out)
	case PDF:
		err = r.content.writePDF(out)
	case CSV:
		r.content.writeCSV(out)
	case JSON:
		encoder := json.NewEncoder(termtext.JSONWriter(out))
		encoder.SetEscapeHTML(false)
		err = encoder.Encode(&r.content)
	default:
		err = errors.New("the format must be html, pdf, csv or json")
	}
	if err == nil {
		err = out.Flush()
	}
	return packageError(err)
}

// packageError returns err with this package's name as its only prefix. Nil stays nil.
func packageError(err error) error { return errreport.ReplacePrefix("report", err) }
