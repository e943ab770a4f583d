package retention

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/event/person"
)

// maxCountInArchives is how long a hold is put off to count records in the archives.
const maxCountInArchives = 30 * time.Second

// A scopeCounter works out [Hold.Records] and [Hold.MaybeRecords] for a hold that is about to be placed.
type scopeCounter struct {
	m        *Manager
	scope    Scope
	hold     *hold
	archives archiveReader

	sure, maybe int
}

func (c *scopeCounter) count(ctx context.Context, p placedRecord, names namesRecord) (err error) {
	c.hold, err = newHold(p)
	if err != nil {
		return err
	}
	hasIDs := names != namesRecord{}
	err = c.m.view(ctx, func(v *ledger.View) error {
		c.hold.setIDs(v, names)
		err := v.EachMatchingEntry(c.query(), func(e *record.Entry) {
			needsArchive := hasIDs && v.IsArchivedLegacy(e)
			if c.counts(e) && !needsArchive {
				c.sure++
			}
		})
		if err != nil {
			return err
		}
		return c.countHidden(v)
	})
	if err != nil || !hasIDs {
		return err
	}
	return c.countArchived(ctx)
}

func (c *scopeCounter) query() ledger.Query {
	s := &c.scope
	return ledger.Query{
		Name:     s.Name,
		Since:    s.Since,
		Until:    s.Until,
		Actor:    s.Actor,
		Subject:  s.Subject,
		Resource: ledger.Resource(s.Resource),
	}
}

// counts reports whether a record in the scope is counted.
func (c *scopeCounter) counts(e *record.Entry) bool {
	wantsOwn := strings.HasPrefix(c.scope.Name, ledger.OwnNamePrefix)
	return !e.Removed.Has(record.TermsPart) && isOwnRecord(e) == wantsOwn
}

// countHidden counts the legacy records in the store that may hide one of the hold's ids.
func (c *scopeCounter) countHidden(v *ledger.View) error {
	var hidden []ledger.Spellings
	for _, id := range c.hold.ids {
		if id.anyCase {
			hidden = append(hidden, v.HiddenIDs(id.use))
		}
	}
	if len(hidden) == 0 {
		return nil
	}
	seqs, err := v.Candidates(hidden...)
	if err != nil {
		return err
	}
	return v.EachFiling(seqs, func(seq uint64, e *record.Entry, f *ledger.Filing) {
		if c.counts(e) && c.hold.match(candidate{seq: seq, entry: e, filing: f}) == person.Maybe {
			c.maybe++
		}
	})
}

// countArchived counts the legacy records that have left the store, by their content if it can be read.
func (c *scopeCounter) countArchived(ctx context.Context) error {
	state, err := c.m.loadState(ctx)
	if err != nil || !state.everArchived {
		return err
	}
	readCtx, cancel := context.WithTimeout(ctx, maxCountInArchives)
	defer cancel()
	wanted := func(v *ledger.View, _ uint64, e *record.Entry) bool {
		return v.IsArchivedLegacy(e) && c.counts(e) && c.hold.coversNameAndTime(e)
	}
	return c.m.scan(ctx, farFuture, wanted, func(seqs []uint64) error {
		for chunk := range slices.Chunk(seqs, recordsPerView) {
			err := c.m.view(ctx, func(v *ledger.View) error {
				return v.Each(chunk, func(r *ledger.Record) error {
					if readCtx.Err() == nil {
						r, _ = c.archives.withContent(readCtx, r) // without it, its entry has to do
					}
					c.add(v, r)
					return nil
				})
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
}

func (c *scopeCounter) add(v *ledger.View, r *ledger.Record) {
	filing := v.FilingOf(r)
	match := c.hold.match(candidate{seq: r.Row.Seq, entry: &r.Entry, filing: &filing})
	if match == person.Yes {
		c.sure++
	} else if match == person.Maybe || filing.Unread {
		c.maybe++
	}
}
