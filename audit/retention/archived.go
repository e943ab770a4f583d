package retention

import (
	"context"
	"errors"
	"fmt"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/cold"
	"github.com/e11y-go/e11y/internal/ledger"
)

// archived reads records from a manager's archives, as they were when first asked.
type archived struct {
	m       *Manager
	readers []*cold.Reader
}

func (a *archived) open(ctx context.Context) error {
	if len(a.m.archives) == 0 {
		return fmt.Errorf("%w, and some of the records are in one", ErrNoArchive)
	}
	for _, from := range a.m.archives[len(a.readers):] {
		reader, err := from.Reader(ctx, event.TenantFrom(ctx))
		if err != nil {
			return err
		}
		a.readers = append(a.readers, reader)
	}
	return nil
}

// read returns the content of a record that was moved, from the first archive that has it.
func (a *archived) read(ctx context.Context, r *ledger.Record) (*ledger.Record, error) {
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

// confirm checks that every archive can give a record back by itself.
func (a *archived) confirm(ctx context.Context, r *ledger.Record) error {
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
func (a *archived) end() uint64 {
	end := a.readers[0].End()
	for _, reader := range a.readers[1:] {
		end = min(end, reader.End())
	}
	return end
}
