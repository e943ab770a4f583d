package archiver

import (
	"time"

	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/merkle"
)

// A plan is the segments that one round of a Sync copies.
type plan struct {
	minAge time.Duration // the archive's
	dueBy  time.Time     // a segment that ended by then is old enough; zero if age does not count

	end       uint64              // the last record that the archive has, or will have once due is copied
	due       []merkle.Checkpoint // one for each segment
	needsSeal bool                // a record that must be archived is in no segment yet
}

// build takes the segments up to the record through, those that are old enough,
// and those that removals call for.
func (p *plan) build(v *ledger.View, through uint64) error {
	if err := p.extendTo(v, min(through, v.Size)); err != nil {
		return err
	}
	if err := p.extendByAge(v); err != nil {
		return err
	}

	// An archive that lacks a key must have the record that says why, or it would
	// restore a log that fails verification. So the removal of an archived record
	// is itself archived, whatever its age.
	removals, err := v.Destructions(p.end + 1)
	if err != nil {
		return err
	}
	for _, removal := range removals {
		if removal.Listed[0].First > p.end {
			continue
		}
		if err := p.extendTo(v, removal.Seq); err != nil {
			return err
		}
	}
	return nil
}

// extendTo takes segments until one has the record seq.
func (p *plan) extendTo(v *ledger.View, seq uint64) error {
	for p.end < seq && !p.needsSeal {
		c, err := v.CheckpointAfter(p.end)
		if err != nil {
			return err
		}
		if c.Size == 0 {
			p.needsSeal = true
			return nil
		}
		p.add(c)
	}
	return nil
}

// extendByAge takes segments for as long as they are old enough.
func (p *plan) extendByAge(v *ledger.View) error {
	if p.dueBy.IsZero() || p.needsSeal {
		return nil
	}
	for {
		c, err := v.CheckpointAfter(p.end)
		if err != nil {
			return err
		}
		if c.Size == 0 {
			return nil
		}
		if p.minAge > 0 {
			last, err := v.Records(c.Size)
			if err != nil {
				return err
			}
			if last[0].Entry.Stored.After(p.dueBy) {
				return nil
			}
		}
		p.add(c)
	}
}

func (p *plan) add(c merkle.Checkpoint) {
	p.due = append(p.due, c)
	p.end = c.Size
}
