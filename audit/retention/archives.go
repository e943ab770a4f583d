package retention

import (
	"context"
	"errors"
	"fmt"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/archiver"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
)

// An archiveReader reads records from a manager's archives, as they were when first asked.
type archiveReader struct {
	m       *Manager
	readers []*archiver.Reader
	openErr error // so that an archive which is down is not tried for each record
}

// open starts to read the archives that are not open yet.
func (a *archiveReader) open(ctx context.Context) error {
	if len(a.m.archives) == 0 {
		return fmt.Errorf("%w, and some of the records are in one", ErrNoArchive)
	}
	if a.openErr != nil {
		return a.openErr
	}
	for _, from := range a.m.archives[len(a.readers):] {
		reader, err := from.Reader(ctx, event.TenantFrom(ctx))
		if err != nil {
			a.openErr = err
			return err
		}
		a.readers = append(a.readers, reader)
	}
	return nil
}

// read returns the content of a record that was moved, from the first archive that has it.
func (a *archiveReader) read(ctx context.Context, r *ledger.Record) (*ledger.Record, error) {
	errs := a.open(ctx)
	for _, reader := range a.readers {
		copied, err := reader.Read(ctx, &r.Row, r.Row.Key)
		if err == nil {
			return copied, nil
		}
		errs = errors.Join(errs, err)
	}
	return nil, errs
}

// withContent returns a record with its content, if that is in an archive. Otherwise,
// and after an error, it returns the record as it is.
func (a *archiveReader) withContent(ctx context.Context, stored *ledger.Record) (*ledger.Record, error) {
	if !isArchived(&stored.Entry) {
		return stored, nil
	}
	copied, err := a.read(ctx, stored)
	if err != nil {
		return stored, err
	}
	whole := *stored
	whole.Row.Key = copied.Row.Key
	whole.Plain = copied.Plain
	whole.Body = copied.Body
	return &whole, nil
}

// archivedFilings are the filings of legacy records, as their content in an archive gives
// them. They are read beforehand, so that no transaction waits for an archive.
type archivedFilings map[uint64]ledger.Filing

// candidate returns a verified record with its filing.
func (a archivedFilings) candidate(v *ledger.View, r *ledger.Record) candidate {
	filing, found := a[r.Row.Seq]
	if !found || !isArchived(&r.Entry) {
		filing = v.FilingOf(r)
	}
	return candidate{seq: r.Row.Seq, entry: &r.Entry, filing: &filing}
}

// entryCandidate returns a record as far as its entry tells. A legacy one's filing is Unread.
func entryCandidate(v *ledger.View, seq uint64, e *record.Entry) candidate {
	filing := v.FilingOf(&ledger.Record{Entry: *e})
	return candidate{seq: seq, entry: e, filing: &filing}
}

// confirm checks that every archive can give a record back by itself.
func (a *archiveReader) confirm(ctx context.Context, r *ledger.Record) error {
	if err := a.open(ctx); err != nil {
		return err
	}
	for _, reader := range a.readers {
		if _, err := reader.Read(ctx, &r.Row, nil); err != nil {
			return err
		}
	}
	return nil
}

// end returns the last record that all of the open archives have.
func (a *archiveReader) end() uint64 {
	end := a.readers[0].End()
	for _, reader := range a.readers[1:] {
		end = min(end, reader.End())
	}
	return end
}

// fetchSpareKeys gives the store a second copy of the key of each archived
// record that is held or retained, since nothing locks the archive's own. With
// readLegacy it reads every legacy record that a hold may cover, to find out.
func (m *Manager) fetchSpareKeys(ctx context.Context, state *tenantState, readLegacy bool) error {
	nothingMustStay := len(state.inForce) == 0 && len(state.policy.Minimums) == 0
	readsOriginals := len(state.foreign) > 0 && len(m.archives) > 0
	if (len(state.archives) == 0 && !readsOriginals) || nothingMustStay {
		return nil
	}
	fetcher := &keyFetcher{state: state, archives: archiveReader{m: m}, readLegacy: readLegacy}
	err := m.scan(ctx, farFuture, fetcher.wants, func(seqs []uint64) error { return fetcher.fetch(ctx, seqs) })
	return errors.Join(err, fetcher.lost)
}

// mustStay reports whether a record is held or retained.
func (s *tenantState) mustStay(c candidate) bool {
	return s.retentionOf(c.entry).active || s.holdOn(c) != nil
}

// A keyFetcher copies record keys from the archives back into the store.
type keyFetcher struct {
	state      *tenantState
	archives   archiveReader
	readLegacy bool
	lost       error // about the first key that is gone, which must not keep the others out
}

// wants reports whether a record has its key in the archives alone, and may have to stay.
func (f *keyFetcher) wants(v *ledger.View, seq uint64, e *record.Entry) bool {
	if e.Removed != record.Archive|record.KeyPart {
		return false
	}
	c := entryCandidate(v, seq, e)
	return f.state.mustStay(c) || f.readLegacy && f.state.mayBeHeld(c)
}

// fetch copies the keys of those records that still lack a spare.
func (f *keyFetcher) fetch(ctx context.Context, seqs []uint64) error {
	m := f.archives.m
	var stored []*ledger.Record // small, without their bodies
	err := m.view(ctx, func(v *ledger.View) error {
		return v.Each(seqs, func(r *ledger.Record) error {
			if f.wants(v, r.Row.Seq, &r.Entry) {
				stored = append(stored, r)
			}
			return nil
		})
	})
	if err != nil {
		return err
	}
	var keys []ledger.Row
	readErr := m.view(ctx, func(v *ledger.View) (err error) {
		keys, err = f.readKeys(ctx, v, stored)
		return err
	})
	if len(keys) == 0 {
		return readErr
	}
	restoreErr := m.update(ctx, func(tx *ledger.Tx) error { return tx.RestoreParts(keys...) })
	return errors.Join(readErr, restoreErr)
}

// readKeys returns rows that hold only the keys of the records that must stay.
// After an error it returns those read so far.
func (f *keyFetcher) readKeys(ctx context.Context, v *ledger.View, stored []*ledger.Record) (keys []ledger.Row, err error) {
	for _, r := range stored {
		copied, err := f.archives.withContent(ctx, r)
		if errors.Is(err, ledger.ErrTampered) || errors.Is(err, archiver.ErrDestroyed) {
			if f.lost == nil {
				f.lost = err
			}
			continue
		}
		if err != nil {
			return keys, err
		}
		filing := v.FilingOf(copied)
		if f.state.mustStay(candidate{seq: r.Row.Seq, entry: &r.Entry, filing: &filing}) {
			keys = append(keys, ledger.Row{Seq: copied.Row.Seq, Key: copied.Row.Key})
		}
	}
	return keys, nil
}
