package ledger

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

// A lossError says that the store lacks history which this process has seen.
type lossError struct {
	cause  error
	tenant *tenant
	facts  facts // what was seen
}

func (e *lossError) Error() string { return e.cause.Error() }
func (e *lossError) Unwrap() error { return e.cause }

// answerLoss returns the alarm to raise if err is a new [lossError], or else nil.
//
// It first stores the newest checkpoint again. That stops the processes that never
// saw the lost records from signing another root in their place, and is harmless
// once the records are back.
func (l *Log) answerLoss(ctx context.Context, err error) (alarm error) {
	loss, ok := errors.AsType[*lossError](err)
	if !ok {
		return nil
	}
	if loss.facts.wasStored && !l.db.ReadOnly() {
		c := &loss.facts.checkpoint
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), l.config.WriteTimeout)
		defer cancel()
		// If this fails, the next call that meets the loss tries again.
		_ = l.db.Write(ctx, func(conn sqldb.Conn) error {
			v := &View{log: l, conn: conn, tenant: loss.tenant}
			if err := v.load(); err != nil || v.ID != c.Log {
				return err
			}
			return v.insertCheckpoint(c)
		})
	}
	return loss.tenant.alarmOnce(loss)
}

// alarmOnce returns err with the tenant's name, or nil if it is what was last reported of them.
func (t *tenant) alarmOnce(err error) error {
	text := err.Error()
	if last := t.lastAlarm.Swap(&text); last != nil && *last == text {
		return nil
	}
	return fmt.Errorf("%s: %w", describeTenant(t.name), err)
}

// A lossPayload is the payload of the record with which an operator gives up what was lost.
type lossPayload struct {
	Lost   []string `json:"lost" pii:"none"`
	Reason string   `json:"reason" e11y:"reason"`
}

var lossAccepted = DefineOwn[lossPayload]("repair.loss_accepted", record.Standing)

// adoptIfLossAccepted starts afresh with the stored history, if an operator
// accepted a loss in it after the last record that this process has seen.
func (v *View) adoptIfLossAccepted() bool {
	h, err := v.findHead(&facts{})
	if err != nil {
		return false
	}
	fresh := View{ID: v.ID, Size: v.Size, log: v.log, conn: v.conn, tenant: v.tenant, base: v.base}
	fresh.known = new(knownLog)
	fresh.facts.head = h
	standing, err := fresh.Standing()
	if err != nil {
		return false
	}
	seen := v.facts.head.stored
	acceptedSince := func(r *Record) bool {
		return r.Header.Name == lossAccepted.Name() && !seen.IsZero() && r.Header.Stored.After(seen)
	}
	if !slices.ContainsFunc(standing, acceptedSince) {
		return false
	}
	v.forgetHistory()
	v.setHead(h)
	return true
}

// forgetHistory drops all that this process knows of the log.
func (v *View) forgetHistory() {
	v.known = v.log.memory.forget(v.tenant.name, v.known)
	v.facts = facts{}
	v.untrusted = nil
}
