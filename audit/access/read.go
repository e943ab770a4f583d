package access

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"math"
	"strings"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/internal/grant"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/pii/filter"
	"github.com/e11y-go/e11y/pii"
)

const (
	defaultPageRecords = 100
	maxPageRecords     = 1000
	maxPageBytes       = 16 << 20 // a page ends with the record that takes it past this
	queryBatchRecords  = 500      // how many records Query reads at a time
	maxCheckpoints     = 100      // in the list that Checkpoints returns
)

// A window is the sequence numbers that are still to be read. Its end is that of
// the first page's grant, so paging never runs into its own records. The zero
// window is empty.
type window struct{ first, last uint64 }

// wholeLog is the window of a first page.
var wholeLog = window{first: 1, last: merkle.MaxSize}

func (w window) isEmpty() bool { return w == window{} }

// narrow returns query without the records outside w.
func (w window) narrow(query ledger.Query) ledger.Query {
	query.First = max(query.First, w.first)
	query.Last = min(query.Last, w.last)
	return query
}

func (w window) cursor() string { return fmt.Sprintf("%x-%x", w.first, w.last) }

func parseCursor(cursor string) (window, error) {
	if cursor == "" {
		return wholeLog, nil
	}
	var w window
	_, err := fmt.Sscanf(cursor, "%x-%x", &w.first, &w.last)
	wellFormed := err == nil && w.cursor() == cursor
	if !wellFormed || w.first == 0 || w.last < w.first {
		return window{}, invalid("the cursor is not from a page")
	}
	return w, nil
}

// Page is [audit.Log.Page] for a principal with the right [ReadTimeline]. All
// pages show the log as it was at the first. Unless the request is elevated, a record
// must meet the conditions as it is shown, so they confirm no guess at a hidden value. Only
// a principal who may see originals finds records by an id that is masked or hashed; see
// [WithHiddenIDLookup].
func (r *Reader) Page(ctx context.Context, req Request, q audit.Query, cursor string) (audit.Page, error) {
	return r.page(ctx, req, Operation{Action: Read, Query: q}, cursor)
}

// Decisions is [Reader.Page] for the records that have an outcome, and takes the right [ReadDecisions].
func (r *Reader) Decisions(ctx context.Context, req Request, q audit.Query, cursor string) (audit.Page, error) {
	return r.page(ctx, req, Operation{Action: Decisions, Query: q}, cursor)
}

func (r *Reader) page(ctx context.Context, req Request, op Operation, cursor string) (audit.Page, error) {
	if op.Query.Limit > maxPageRecords {
		return audit.Page{}, packageError(invalid("a page can have %d records", maxPageRecords))
	}
	w, err := parseCursor(cursor)
	if err != nil {
		return audit.Page{}, packageError(err)
	}
	if cursor != "" {
		op.Details = map[string]string{"cursor": cursor}
	}
	ctx, g, err := r.handle().Issue(ctx, req, op)
	if err != nil {
		return audit.Page{}, err
	}

	records, rest, err := readWindow(ctx, g, op, w, cmp.Or(op.Query.Limit, defaultPageRecords))
	if err != nil {
		return audit.Page{}, packageError(err)
	}
	if gaps := grant.GapsFrom(ctx); gaps != nil {
		*gaps, err = countGaps(ctx, g, op.Query, w, rest)
		if err != nil {
			return audit.Page{}, packageError(err)
		}
	}
	page := audit.Page{Records: records}
	if !rest.isEmpty() {
		page.Next = rest.cursor()
	}
	return page, nil
}

// countGaps counts the removed records that may meet q, and lie in w but not in rest.
func countGaps(ctx context.Context, g *grant.Grant, q audit.Query, w, rest window) (gaps ledger.Gaps, err error) {
	switch {
	case rest.isEmpty():
	case q.Newest:
		w.first = rest.last + 1
	default:
		w.last = rest.first - 1
	}
	query := w.narrow(g.QueryWithRemoved(q))
	if query.First > query.Last {
		return gaps, nil
	}
	err = g.Log.View(ctx, g.Tenant, func(v *ledger.View) error {
		gaps, err = v.Gaps(query)
		return err
	})
	return gaps, err
}

// readWindow reads up to limit records in w, and returns the rest of w if it holds more.
func readWindow(
	ctx context.Context, g *grant.Grant, op Operation, w window, limit int,
) (records []*audit.Record, rest window, err error) {
	query := w.narrow(g.Query(op.Query))
	err = g.Log.View(ctx, g.Tenant, func(v *ledger.View) error {
		size := 0
		var line []byte
		for stored, err := range v.Find(query) {
			if err != nil {
				return err
			}
			record, err := g.Match(ctx, stored)
			if err != nil {
				return err
			}
			if record == nil {
				continue // its redacted copy does not match
			}
			if op.Action == Decisions && record.Outcome == "" {
				continue
			}
			if len(records) >= limit || size >= maxPageBytes {
				rest = windowFrom(record.Seq, &query)
				return nil
			}
			records = append(records, record)
			// By what is shown, or the end of a page would tell the length of what is hidden.
			line = record.Event.AppendJSON(line[:0])
			size += len(line)
		}
		return nil
	})
	return records, rest, err
}

// windowFrom returns what is left of a query's range from seq on, in the query's direction.
func windowFrom(seq uint64, query *ledger.Query) window {
	if query.Newest {
		return window{first: query.First, last: seq}
	}
	return window{first: seq, last: query.Last}
}

// Query is [audit.Log.Query] for a principal with the right [ReadTimeline]. It is
// one request and leaves one record, however many it yields.
func (r *Reader) Query(ctx context.Context, req Request, q audit.Query) iter.Seq2[*audit.Record, error] {
	return func(yield func(*audit.Record, error) bool) {
		op := Operation{Action: Read, Query: q}
		ctx, g, err := r.handle().Issue(ctx, req, op)
		if err != nil {
			yield(nil, err)
			return
		}
		unread := wholeLog
		remaining := cmp.Or(q.Limit, math.MaxInt)
		for remaining > 0 && !unread.isEmpty() {
			records, rest, err := readWindow(ctx, g, op, unread, min(remaining, queryBatchRecords))
			for _, record := range records {
				if !yield(record, nil) {
					return
				}
			}
			if err != nil {
				yield(nil, packageError(err))
				return
			}
			remaining -= len(records)
			unread = rest
		}
	}
}

// Get is [audit.Log.Get] for a principal with the right [ReadTimeline].
func (r *Reader) Get(ctx context.Context, req Request, id string) (record *audit.Record, err error) {
	ctx, g, err := r.handle().Issue(ctx, req, Operation{Action: Read, Query: audit.Query{ID: id}})
	if err != nil {
		return nil, err
	}
	err = g.Log.View(ctx, g.Tenant, func(v *ledger.View) error {
		stored, err := v.ByID(id)
		if err != nil {
			return err
		}
		if stored.Row.Seq > g.LastSeq {
			return audit.ErrNotFound
		}
		if !stored.Readable() {
			return fmt.Errorf("record %d: %w", stored.Row.Seq, audit.ErrRemoved)
		}
		record, err = g.Match(ctx, stored)
		return err
	})
	return record, packageError(err)
}

// Prove is [audit.Log.Prove] for a principal with the right [ReadProofs].
func (r *Reader) Prove(ctx context.Context, req Request, id string) (*audit.Proof, error) {
	ctx, g, err := r.handle().Issue(ctx, req, Operation{Action: Prove, Query: audit.Query{ID: id}})
	if err != nil {
		return nil, err
	}
	proof, err := g.AuditLog().Prove(ctx, id)
	return proof, packageError(err)
}

// Checkpoints returns the stored checkpoints that cover fewer than before records
// (all, if that is zero), the newest 100 at most, newest first. The records
// between two of them are a segment. It takes the right [ReadProofs].
func (r *Reader) Checkpoints(ctx context.Context, req Request, before uint64) (list []audit.Checkpoint, err error) {
	op := Operation{Action: Prove, Details: map[string]string{"list": "checkpoints"}}
	ctx, g, err := r.handle().Issue(ctx, req, op)
	if err != nil {
		return nil, err
	}
	err = g.Log.View(ctx, g.Tenant, func(v *ledger.View) error {
		maxSize := before - 1 // zero wraps around to no limit
		for maxSize > 0 && len(list) < maxCheckpoints {
			stored, err := v.Checkpoint(maxSize)
			if err != nil {
				return err
			}
			if stored.Size == 0 {
				break
			}
			var c audit.Checkpoint
			if err := c.UnmarshalText(stored.Note); err != nil {
				return err
			}
			list = append(list, c)
			maxSize = stored.Previous
		}
		return nil
	})
	return list, packageError(err)
}

// ProveConsistency is [audit.Log.ProveConsistency] for a principal with the right [ReadProofs].
func (r *Reader) ProveConsistency(
	ctx context.Context, req Request, older, newer audit.Checkpoint,
) (*audit.ConsistencyProof, error) {
	sizes := map[string]string{"older": fmt.Sprint(older.Size()), "newer": fmt.Sprint(newer.Size())}
	ctx, g, err := r.handle().Issue(ctx, req, Operation{Action: Prove, Details: sizes})
	if err != nil {
		return nil, err
	}
	proof, err := g.AuditLog().ProveConsistency(ctx, older, newer)
	return proof, packageError(err)
}

// Reveal returns the value behind a token, a pseudonym or an encrypted field. It
// is always an elevated request. Its record names a token or a pseudonym, and
// never the value. If the vault has none, the error is [pii.ErrNotFound].
func (r *Reader) Reveal(ctx context.Context, req Request, text string) (string, error) {
	encrypted := strings.HasPrefix(text, "enc")
	if !encrypted && !filter.IsTokenOrPseudonym(text) {
		err := invalid("the text is no token (tok_), pseudonym (psn_) or encrypted value (enc1_); a hash cannot be reversed")
		return "", packageError(err)
	}
	recorded := text
	if encrypted {
		// To a holder of the keyring, the ciphertext would be the value itself.
		recorded = "encrypted value " + sha256Hex(text)
	}

	auth, err := r.authorizer()
	if err != nil {
		return "", err
	}
	ctx, g, err := auth.Issue(ctx, req, Operation{Action: Reveal, Details: map[string]string{"of": recorded}})
	if err != nil {
		return "", err
	}
	if encrypted {
		value, err := pii.Decrypt(auth.ring(), g.Tenant, text)
		return value, packageError(err)
	}
	value, err := pii.Reveal(ctx, auth.vault, g.Tenant, text)
	return value, packageError(err)
}
