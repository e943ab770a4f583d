package ledger

import (
	"context"
	"errors"
	"fmt"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/inside"
	"github.com/e11y-go/e11y/internal/ledger/record"
	"github.com/e11y-go/e11y/internal/ledger/tree"
)

type segment struct {
	First      uint64 `json:"first"      pii:"none"`
	Last       uint64 `json:"last"       pii:"none"`
	Checkpoint string `json:"checkpoint" pii:"none"`
}

// The checkpoint is a seal's record, so this one is never stored: it would open the
// next segment, and a quiet log would be sealed for ever.
var segmentSealed = DefineOwn[segment]("segment.sealed", record.Note)

// announce tells the listener of a checkpoint that this process has stored.
func (l *Log) announce(ctx context.Context, c *tree.Checkpoint) {
	listener := l.listening()
	if listener == nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, l.config.WriteTimeout)
	defer cancel()
	// It is nobody's act, whichever request happened to ask for the checkpoint.
	e, err := inside.New(event.WithTenant(context.Background(), c.Tenant), segmentSealed.def, segment{c.Previous + 1, c.Size, string(c.Note)})
	if err == nil {
		err = guarded(func() error { return listener.Publish(ctx, inside.Of(e)) })
	}
	if err != nil && !errors.Is(err, ErrNotListening) {
		l.Report(fmt.Errorf("the checkpoint at record %d is stored, but did not reach the adapters: %w", c.Size, err))
	}
}
