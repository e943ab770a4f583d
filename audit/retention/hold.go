package retention

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/errreport"
)

// A Hold keeps the records in its scope from being purged, moved or erased,
// also those that are written after it.
type Hold struct {
	ID   string `json:"id"`
	Case string `json:"case"`

	// Once a hold is released, the actor, the subject and the resource's id can
	// be erased or purged like any record. They then read "[removed]".
	Scope Scope `json:"scope"`

	// Records is how many records the hold covered when it was placed, archived ones
	// included. The log's own count only if the scope's name asks for them. It is zero
	// for a hold of a release that did not count.
	Records int `json:"records,omitempty"`

	// MaybeRecords is how many more it kept then because they may be in its scope: records of
	// an earlier release whose ids were masked, or that could not be read from an archive.
	MaybeRecords int `json:"maybe_records,omitempty"`

	Placed   Stamp `json:"placed"`
	Released Stamp `json:"released,omitzero"`
}

// InForce reports whether the hold has not been released.
func (h Hold) InForce() bool { return h.Released.At.IsZero() }

// A hold's record is permanent, so it has keyed hashes where it means a person.
// Whom it means is in a second record, which can be erased once it has ended.
type (
	// A placedRecord is the payload of the record that starts a hold.
	placedRecord struct {
		Case         string    `json:"case"`
		Reason       string    `json:"reason" e11y:"reason"`
		Name         string    `json:"name,omitempty" pii:"none"`
		Since        time.Time `json:"since,omitzero"`
		Until        time.Time `json:"until,omitzero"`
		ResourceType string    `json:"resource_type,omitempty"`
		Actor        tag       `json:"actor_tag,omitzero" pii:"mask"`
		Subject      tag       `json:"subject_tag,omitzero" pii:"mask"`
		Resource     tag       `json:"resource_tag,omitzero" pii:"mask"`
		Names        uint64    `json:"names_record,omitempty"` // the sequence number of its namesRecord
		Records      int       `json:"records,omitempty"`
		MaybeRecords int       `json:"maybe_records,omitempty"`
	}

	// A namesRecord is the payload of that second record.
	namesRecord struct {
		Actor      string `json:"actor,omitempty" e11y:"subject" pii:"hash"`
		Subject    string `json:"subject,omitempty" e11y:"subject" pii:"hash"`
		ResourceID string `json:"resource_id,omitempty" pii:"hash"`
	}

	// A releasedRecord is the payload of the record that ends a hold.
	releasedRecord struct {
		Hold   string `json:"hold" pii:"none"`
		Case   string `json:"case"`
		Reason string `json:"reason" e11y:"reason"`
	}
)

var (
	holdPlaced   = ledger.DefineOwn[placedRecord]("hold.placed", record.Standing)
	holdNames    = ledger.DefineOwn[namesRecord]("hold.names", record.Note)
	holdReleased = ledger.DefineOwn[releasedRecord]("hold.released", record.Standing)
)

// PlaceHold puts a hold on the records in a scope. From its return on none of
// them is removed, not even by a run or an erasure that is under way.
//
// For those that are in an archive alone, it then copies their keys back into
// the store. If that fails it returns the hold, which is in force, and an error;
// each run tries again.
func (m *Manager) PlaceHold(ctx context.Context, caseID string, scope Scope, reason string) (placed Hold, err error) {
	if err := m.checkHold(caseID, scope, reason); err != nil {
		return Hold{}, prefixError(err)
	}
	p := newPlacedRecord(m.hasher(ctx), caseID, scope, reason)
	names := namesRecord{Actor: scope.Actor, Subject: scope.Subject, ResourceID: scope.Resource.ID}
	counter := &scopeCounter{m: m, scope: scope, archives: archiveReader{m: m}}
	countErr := counter.count(ctx, p, names) // damage to the log must not keep a hold from being placed
	p.Records = counter.sure
	p.MaybeRecords = counter.maybe

	var state *tenantState
	err = m.update(ctx, func(tx *ledger.Tx) error {
		if names != (namesRecord{}) {
			receipt, err := holdNames.Add(ctx, tx, names)
			if err != nil {
				return err
			}
			p.Names = receipt.Seq
		}
		if _, err := holdPlaced.Add(ctx, tx, p); err != nil {
			return err
		}
		state, err = m.readState(&tx.View)
		if err != nil {
			return err
		}
		placed, err = state.holds[len(state.holds)-1].withNames(&tx.View)
		return err
	})
	if err != nil {
		return Hold{}, prefixError(err)
	}

	if err := m.fetchSpareKeys(ctx, state, true); err != nil {
		err = fmt.Errorf("hold %s is in force, but the store has no second copy of some archived keys yet: %w", placed.ID, err)
		return placed, errreport.Prefix("retention", err)
	}
	if countErr != nil {
		err = fmt.Errorf("hold %s is in force, but its records could not be counted: %w", placed.ID, countErr)
		return placed, errreport.Prefix("retention", err)
	}
	return placed, nil
}

func (m *Manager) checkHold(caseID string, scope Scope, reason string) error {
	if err := m.check(); err != nil {
		return err
	}
	if err := checkText("a case id", caseID); err != nil {
		return err
	}
	if err := checkText("a reason", reason); err != nil {
		return err
	}
	return scope.check()
}

func newPlacedRecord(hasher *record.Hasher, caseID string, scope Scope, reason string) placedRecord {
	resource := tagOf(hasher, record.TypeTerm, scope.Resource.Type, "")
	if scope.Resource.ID != "" {
		resource = tagOf(hasher, record.ResourceTerm, scope.Resource.Type, scope.Resource.ID)
	}
	return placedRecord{
		Case:         caseID,
		Reason:       reason,
		Name:         scope.Name,
		Since:        scope.Since.UTC(),
		Until:        scope.Until.UTC(),
		ResourceType: scope.Resource.Type,
		Actor:        tagOf(hasher, record.ActorTerm, scope.Actor, ""),
		Subject:      tagOf(hasher, record.SubjectTerm, scope.Subject, ""),
		Resource:     resource,
	}
}

// ReleaseHold ends a hold. It removes nothing: the next run does, or a new erasure.
func (m *Manager) ReleaseHold(ctx context.Context, id, reason string) error {
	if err := checkText("a reason", reason); err != nil {
		return prefixError(err)
	}
	err := m.update(ctx, func(tx *ledger.Tx) error {
		state, err := m.readState(&tx.View)
		if err != nil {
			return err
		}
		i := slices.IndexFunc(state.holds, func(h *hold) bool { return h.ID == id })
		if i < 0 {
			return fmt.Errorf("%w: this tenant has no hold with that id", ErrNotFound)
		}
		h := state.holds[i]
		if !h.InForce() {
			return fmt.Errorf("%w: that hold was released on %s", ErrNotFound, h.Released.At.Format(time.DateOnly))
		}
		_, err = holdReleased.Add(ctx, tx, releasedRecord{Hold: id, Case: h.Case, Reason: reason})
		return err
	})
	return prefixError(err)
}

// Holds returns every hold that was ever placed, oldest first. [Hold.InForce]
// tells which have not been released.
func (m *Manager) Holds(ctx context.Context) (holds []Hold, err error) {
	err = m.view(ctx, func(v *ledger.View) error {
		state, err := m.readState(v)
		if err != nil {
			return err
		}
		for _, h := range state.holds {
			named, err := h.withNames(v)
			if err != nil {
				return err
			}
			holds = append(holds, named)
		}
		return nil
	})
	if err != nil {
		return nil, prefixError(err)
	}
	return holds, nil
}
