// Package export takes records out of an audit log, as a bundle that an outsider
// can verify with the public keys alone.
//
//	manifest, err := export.Write(ctx, reader, req, "q2", audit.Query{Name: "payment.*"}, export.WithFormat(export.CSV))
//	report, err := export.Verify(ctx, os.DirFS("q2"), public)
//
// A bundle is a directory of rows in chunks, inclusion proofs for each chunk, and
// a signed manifest with the hash of every file. Rows are redacted unless the
// request is elevated. Package access decides who may export, and records it.
//
// [Evidence] bundles the settings in force with the last 30 days of access, and
// [Jobs] runs exports in the background, for a server.
package export

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/internal/blame"
	"github.com/e11y-go/e11y/internal/option"
	"github.com/e11y-go/e11y/internal/statement"
)

// A Format is how rows are written.
type Format string

// The formats.
const (
	JSONL Format = "jsonl" // the event's line with its roles, as audit.Record marshals it
	CSV   Format = "csv"   // for spreadsheets; no cell runs as a formula
)

// A Manifest is the signed account of a bundle.
type Manifest struct {
	ID      string    `json:"id"`
	Created time.Time `json:"created"`
	Tenant  string    `json:"tenant"`

	By         string `json:"by"`
	Approver   string `json:"approver,omitempty"`
	Purpose    string `json:"purpose"`
	LegalBasis string `json:"legal_basis,omitempty"`
	Region     string `json:"region,omitempty"`

	Format   Format `json:"format"`
	Elevated bool   `json:"elevated"`

	// RedactionPolicy is the mode and version of the PII policy that the rows have passed.
	RedactionPolicy string `json:"redaction_policy,omitempty"`

	// Query has the conditions by name. Unless the bundle is elevated, those that
	// may be personal are as pii:"hash" gives them.
	Query   map[string]string `json:"query"`
	Through uint64            `json:"through"` // the sequence number at which the query was frozen

	Records uint64 `json:"records"`
	// These matched too, as far as can still be told, and are not in the bundle.
	Erased   uint64 `json:"erased"`
	Archived uint64 `json:"archived"` // restore them to export them

	Checkpoint  audit.Checkpoint `json:"checkpoint,omitzero"` // to which the proofs lead
	Chunks      []Chunk          `json:"chunks"`
	Attachments []File           `json:"attachments,omitempty"`
}

// A Chunk is some rows and their proofs. Each can be verified by itself.
type Chunk struct {
	Records uint64 `json:"records"`
	Rows    File   `json:"rows"`
	Proofs  File   `json:"proofs"`
}

// A File is one of a bundle.
type File struct {
	Name   string `json:"name"`
	Size   int64  `json:"size"`
	SHA256 string `json:"sha256"`
}

const manifestName = "manifest.txt"

var manifests = statement.Kind[Manifest]{Name: "e11y-export", Version: 1}

func (m *Manifest) files() (files []File) {
	for _, c := range m.Chunks {
		files = append(files, c.Rows, c.Proofs)
	}
	return append(files, m.Attachments...)
}

// An Option configures the writing of a bundle.
type Option func(*config)

type config struct {
	format   Format
	region   string
	chunk    uint64
	progress func(done, total uint64)
}

// WithFormat sets that of the rows. The default is [JSONL].
func WithFormat(format Format) Option { return func(c *config) { c.format = format } }

// WithRegion declares where the bundle goes, which a profile may ask for.
func WithRegion(region string) Option {
	return func(c *config) { c.region = strings.TrimSpace(region) }
}

// WithMaxChunkRecords sets how many records a chunk has at most. The default is 50,000.
func WithMaxChunkRecords(records uint64) Option { return func(c *config) { c.chunk = records } }

// WithProgress calls report from time to time, with how far into the log the export is.
func WithProgress(report func(done, total uint64)) Option {
	return func(c *config) { c.progress = report }
}

func configure(q audit.Query, opts []Option) (config, error) {
	c := config{format: JSONL, chunk: 50_000}
	option.Apply(&c, opts)
	var fault string
	switch {
	case c.format != JSONL && c.format != CSV:
		fault = "the format must be jsonl or csv"
	case c.chunk == 0:
		fault = "WithMaxChunkRecords needs a number above zero"
	case q.Newest || q.Limit != 0:
		fault = "an export has every match, oldest first; its query takes no Newest and no Limit"
	default:
		return c, nil
	}
	return c, fmt.Errorf("%w: %s", access.ErrInvalid, fault)
}

// Write exports the records that match q, from the log of the context's tenant
// as it is at the call, into a directory that is new or empty. It streams, in
// little memory. After an error it leaves no file behind.
func Write(ctx context.Context, reader *access.Reader, req access.Request, dir string, q audit.Query, opts ...Option) (*Manifest, error) {
	return writeTo(ctx, reader, req, dir, task{kind: "export", query: q}, opts)
}

func writeTo(ctx context.Context, reader *access.Reader, req access.Request, dir string, t task, opts []Option) (*Manifest, error) {
	// First the directory, so that a mistake there does not spend an approval.
	out, err := claim(dir)
	if err != nil {
		return nil, prefixed(err)
	}
	if ctx, err = t.authorize(ctx, reader, req, opts); err != nil {
		return nil, prefixed(errors.Join(err, out.discard()))
	}
	return t.run(ctx, out)
}

func prefixed(err error) error { return blame.On("export", err) }
