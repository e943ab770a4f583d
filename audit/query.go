package audit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"strconv"
	"time"

	"github.com/e11y-go/e11y/audit/internal/auditconv"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledger"
)

// A Query is conditions that a record must meet, all of them. The zero Query
// matches every record. Values must match exactly, except that an email, a UUID
// and an outcome match in any case.
type Query struct {
	ID    string    // of the event
	Name  string    // or a pattern, such as "order.*"
	Since time.Time // of the event, included
	Until time.Time // not included

	Actor    string   // the id or email of the actor, or of an impersonator
	Subject  string   // whose data it is
	Resource Resource // without an ID, any of that type
	Outcome  string   // such as "allow" or "deny"
	Reason   string

	// Payload gives the values at paths such as "items.0.sku"; one that is not a
	// string is written as JSON. No index helps here: every record that meets the
	// other conditions is decrypted.
	Payload map[string]string

	Newest bool // the newest first, rather than the oldest; always by sequence number
	Limit  int  // of all records for [Log.Query], and of each page for [Log.Page]
}

const (
	defaultPageRecords = 100
	maxPageRecords     = 1000
	maxPageBytes       = 16 << 20 // a page ends with the record that takes it past this
	queryBatchRecords  = 500      // how many records Query reads at a time
)

// A Page is some of a query's records.
type Page struct {
	Records []*Record
	Next    string // the cursor of the next page, or "" if this is the last
}

// Page returns the records after a cursor, which is "" at first. A page has 100
// records unless the query's Limit says otherwise, 1,000 at most, and fewer if
// they are very large. Records that were removed are left out. If one fails
// verification, the error comes with the records before it.
func (l *Log) Page(ctx context.Context, q Query, cursor string) (page Page, err error) {
	if q.Limit < 0 || q.Limit > maxPageRecords {
		return Page{}, packageError(fmt.Errorf("a page's Limit must be from 0 to %d", maxPageRecords))
	}
	start, err := parseCursor(cursor, q.Newest)
	if err != nil {
		return Page{}, packageError(err)
	}
	query := auditconv.Query[Resource](q).Ledger()
	if q.Newest {
		query.Last = start
	} else {
		query.First = start
	}
	limit := cmp.Or(q.Limit, defaultPageRecords)

	err = l.ledger().View(ctx, event.TenantFrom(ctx), func(v *ledger.View) error {
		size := 0
		for stored, err := range v.Find(query) {
			if err != nil {
				return err
			}
			if len(page.Records) == limit || size >= maxPageBytes {
				page.Next = formatCursor(stored.Row.Seq, q.Newest)
				break
			}
			r, err := recordOf(stored)
			if err != nil {
				return err
			}
			page.Records = append(page.Records, r)
			size += len(stored.Plain)
		}
		return nil
	})
	return page, packageError(err)
}

// formatCursor returns the cursor of the page that starts at seq: a letter for the
// direction (ascending or descending), and the number in base 36.
func formatCursor(seq uint64, newest bool) string {
	direction := "a"
	if newest {
		direction = "d"
	}
	return direction + strconv.FormatUint(seq, 36)
}

// parseCursor returns the sequence number at which a page starts, or zero for the first page.
func parseCursor(cursor string, newest bool) (uint64, error) {
	if cursor == "" {
		return 0, nil
	}
	seq, _ := strconv.ParseUint(cursor[1:], 36, 40) // a malformed number fails the comparison below
	if seq == 0 || cursor != formatCursor(seq, newest) {
		return 0, errors.New("the cursor is not from a page of this query")
	}
	return seq, nil
}

// Query yields every record that matches, in little memory. An error is the
// last item: it matches [ErrTampered] if the next record fails verification.
// The loop's body may use the log.
func (l *Log) Query(ctx context.Context, q Query) iter.Seq2[*Record, error] {
	return func(yield func(*Record, error) bool) {
		if q.Limit < 0 {
			yield(nil, packageError(errors.New("a query's Limit cannot be negative")))
			return
		}
		remaining := cmp.Or(q.Limit, math.MaxInt)
		pageQuery := q
		cursor := ""
		for {
			pageQuery.Limit = min(remaining, queryBatchRecords)
			page, err := l.Page(ctx, pageQuery, cursor)
			for _, r := range page.Records {
				if !yield(r, nil) {
					return
				}
			}
			if err != nil {
				yield(nil, err)
				return
			}
			remaining -= len(page.Records)
			if page.Next == "" || remaining == 0 {
				return
			}
			cursor = page.Next
		}
	}
}

// Get returns the record of the event with that id. The error matches [ErrRemoved]
// if it was erased or archived, and [ErrNotFound] if it was purged or never stored.
func (l *Log) Get(ctx context.Context, id string) (r *Record, err error) {
	err = l.ledger().View(ctx, event.TenantFrom(ctx), func(v *ledger.View) error {
		stored, err := v.ByID(id)
		if err != nil {
			return err
		}
		if !stored.Readable() {
			return fmt.Errorf("record %d: %w", stored.Row.Seq, ErrRemoved)
		}
		r, err = recordOf(stored)
		return err
	})
	return r, packageError(err)
}
