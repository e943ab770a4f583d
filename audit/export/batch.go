package export

import (
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/e11y-go/e11y/audit/internal/grant"
	"github.com/e11y-go/e11y/internal/audit/ledger"
)

// A batch is the rows and proofs of some records, rendered on a goroutine of their own.
type batch struct {
	items   []item
	text    []byte // each item's row, and then its proof
	removed grant.Removed
}

// An item is one record of a batch. Its row is text[rowStart:rowEnd], and its
// proof is text[rowEnd:proofEnd].
type item struct {
	seq      uint64
	leaf     tlog.Hash
	imported time.Time // zero unless it is imported history
	rowStart int
	rowEnd   int
	proofEnd int
}

var batchPool = sync.Pool{New: func() any { return new(batch) }}

// newBatch returns an empty batch from the pool, with capacity for records.
func newBatch(records []*ledger.Record) *batch {
	size := 0 // a guess, which spares growing the text step by step
	for _, r := range records {
		size += 3*len(r.Plain) + 2*len(r.Row.Header)
	}
	b := batchPool.Get().(*batch)
	*b = batch{items: slices.Grow(b.items[:0], len(records)), text: slices.Grow(b.text[:0], size)}
	return b
}

// render returns the batch of those records that belong in the bundle.
func (t *task) render(ctx context.Context, records []*ledger.Record) (*batch, error) {
	b := newBatch(records)
	for _, r := range records {
		if b.removed.Count(r) {
			continue
		}
		if t.include != nil && !t.include(&r.Header) {
			continue
		}
		rowStart := len(b.text)
		var err error
		b.text, err = t.appendRow(ctx, b.text, r)
		if err != nil {
			return nil, err
		}
		rowEnd := len(b.text)
		if rowEnd == rowStart {
			continue
		}
		b.text = appendProof(b.text, r, rowEnd-rowStart, t.manifest.Elevated)
		b.items = append(b.items, item{
			seq:      r.Row.Seq,
			leaf:     r.Row.Leaf,
			imported: importedAt(&r.Header),
			rowStart: rowStart,
			rowEnd:   rowEnd,
			proofEnd: len(b.text),
		})
	}
	return b, nil
}

// appendRow adds a record's row at the grant's level. It adds nothing if the
// redacted payload does not match the query.
func (t *task) appendRow(ctx context.Context, dst []byte, r *ledger.Record) ([]byte, error) {
	if t.manifest.Elevated {
		return t.format.appendOriginal(dst, r.Row.Seq, &r.Body)
	}
	e, roles, err := t.grant.Show(ctx, r, t.query.Payload)
	if e == nil {
		return dst, err
	}
	defer e.Release()
	if imported := importedAt(&r.Header); !imported.IsZero() && t.format == JSONL {
		return append(ledger.AppendImportedLine(dst, e, &roles, imported), '\n'), nil
	}
	return t.format.appendRow(dst, r.Row.Seq, e, &roles), nil
}
