package access

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/internal/grant"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/ruleset"
	"github.com/e11y-go/e11y/internal/pii/filter"
)

const (
	approvalLifetime = 15 * time.Minute // in which a request must be both approved and made again
	maxApprovals     = 1000             // in the list that Approvals returns
)

// An ApprovalError says that a request waits for a second person. Once they have
// called [Reader.Approve], make the same request again with ID as its Approval.
type ApprovalError struct {
	ID      string    // of the request for approval
	Expires time.Time // by then it must be both approved and used
}

// Error says what must be approved, and by when.
func (e *ApprovalError) Error() string {
	return fmt.Sprintf("it takes a second person, who must approve %s before %s", e.ID, e.Expires.Format(time.RFC3339))
}

// An Approval is a request under dual control, as its approver is shown it.
type Approval struct {
	ID      string    `json:"id"`
	Expires time.Time `json:"expires"`

	By       string `json:"by"` // the principal's id
	ByTenant string `json:"by_tenant"`

	Action     Action            `json:"action"`
	Elevated   bool              `json:"elevated"`
	Purpose    string            `json:"purpose,omitempty"`
	LegalBasis string            `json:"legal_basis,omitempty"`
	Query      map[string]string `json:"query,omitempty"` // its conditions, in clear
	Details    map[string]string `json:"details,omitempty"`

	Approver string `json:"approver,omitempty"` // empty while it waits
}

// A requestRecord is the payload of a request for approval. It names in clear whom
// the request is about, for the approver to judge, and so has them as subjects:
// erasing one of them removes it.
type requestRecord struct {
	Action     Action            `json:"action" pii:"none"`
	Elevated   bool              `json:"elevated,omitempty"`
	Purpose    string            `json:"purpose,omitempty" e11y:"reason"`
	LegalBasis string            `json:"legal_basis,omitempty"`
	From       string            `json:"from_tenant"`
	Query      map[string]string `json:"query,omitempty" pii:"mask"`
	About      []string          `json:"about,omitempty" pii:"mask" e11y:"subject"`
	Details    map[string]string `json:"details,omitempty"`
	Digest     string            `json:"digest" pii:"none"`
}

// A stepRecord is the payload of the record that an approval was given, or used.
type stepRecord struct {
	Approval string `json:"approval" pii:"none" e11y:"resource=e11y_approval"`
	Purpose  string `json:"purpose,omitempty" e11y:"reason"`
}

var (
	approvalRequested = ledger.DefineOwn[requestRecord]("access.approval.requested", record.Note)
	approvalGiven     = ledger.DefineOwn[stepRecord]("access.approval.given", record.Note)
	approvalUsed      = ledger.DefineOwn[stepRecord]("access.approval.used", record.Note)
)

// digest identifies the exact request: who, why, at which level, and for what.
func (auth *authorizer) digest(a *Attempt) string {
	details := a.Details
	if len(details) == 0 {
		details = nil // an empty map and a nil one are the same request
	}
	// The Go syntax quotes every string and sorts every map, so no two requests read alike.
	text := fmt.Sprintf("%#v", []any{
		a.Principal.ID, a.Principal.Tenant, a.Tenant, a.Action, a.Elevated, a.Purpose, a.LegalBasis,
		grant.Conditions(a.Query), a.Query.Newest, a.Query.Limit, details,
	})
	return filter.Hash(auth.log.Ring(), a.Tenant, sha256Hex(text))
}

func sha256Hex(text string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(text))) }

// requestApproval records that a waits for a second person, and returns an
// [ApprovalError] or the reason why it could not. It never returns nil.
func (auth *authorizer) requestApproval(ctx context.Context, a *Attempt) error {
	about := slices.DeleteFunc([]string{a.Query.Subject, a.Query.Actor}, func(id string) bool { return id == "" })
	pending := &ApprovalError{Expires: time.Now().Add(approvalLifetime).UTC()}
	err := auth.update(ctx, a.Tenant, func(tx *ledger.Tx) error {
		if a.crossesTenants() && tx.Size == 0 {
			return denied("that tenant has no log")
		}
		receipt, err := approvalRequested.Add(ctx, tx, requestRecord{
			Action:     a.Action,
			Elevated:   a.Elevated,
			Purpose:    a.Purpose,
			LegalBasis: a.LegalBasis,
			From:       a.Principal.Tenant,
			Query:      grant.Conditions(a.Query),
			About:      about,
			Details:    a.Details,
			Digest:     auth.digest(a),
		})
		pending.ID = receipt.ID
		return err
	})
	if err != nil {
		return err
	}
	return pending
}

// An approvalState is all that a log knows of one approval.
type approvalState struct {
	Approval
	digest    string // of the request
	requester event.Actor
	used      bool // or nobody can tell any more
}

// readApproval reads a request for approval, and the steps that followed it.
func readApproval(v *ledger.View, request *ledger.Record) (*approvalState, error) {
	requested, err := approvalRequested.Read(request)
	if err != nil {
		return nil, err
	}
	payload := &requested.Payload
	state := &approvalState{
		Approval: Approval{
			ID:         request.Header.ID,
			Expires:    request.Header.Time.Add(approvalLifetime),
			By:         requested.Actor.ID,
			ByTenant:   payload.From,
			Action:     payload.Action,
			Elevated:   payload.Elevated,
			Purpose:    payload.Purpose,
			LegalBasis: payload.LegalBasis,
			Query:      payload.Query,
			Details:    payload.Details,
		},
		digest:    payload.Digest,
		requester: requested.Actor,
	}

	steps := ledger.Query{
		Name:     accessRecordNames,
		Resource: ledger.Resource{Type: "e11y_approval", ID: state.ID},
		First:    request.Row.Seq,
	}
	for stored, err := range v.Find(steps) {
		if err != nil {
			return nil, err
		}
		step, err := approvalGiven.Read(stored) // both kinds of step have the same payload
		if err != nil {
			return nil, err
		}
		switch stored.Header.Name {
		case approvalGiven.Name():
			state.Approver = step.Actor.ID
		case approvalUsed.Name():
			state.used = true
		}
	}
	if !state.used {
		state.used, err = mayHaveLostUse(v, request.Row.Seq)
	}
	return state, err
}

// mayHaveLostUse reports whether a record after the one numbered request, which may have
// said that an approval was used, can no longer be read.
func mayHaveLostUse(v *ledger.View, request uint64) (bool, error) {
	for use, err := range v.Find(ledger.Query{Name: approvalUsed.Name(), First: request, Removed: true}) {
		if err != nil || !use.Readable() {
			return true, err
		}
	}
	// A purged record has not even a name, but the permanent record of the purge lists it.
	for removal, err := range v.Find(ledger.Query{Name: ledger.OwnNamePrefix + "retention.*", First: request}) {
		if err != nil {
			return true, err
		}
		listed := removal.Header.Listed
		if removal.Header.Removes == record.Purge && len(listed) > 0 && listed[len(listed)-1].Last > request {
			return true, nil
		}
	}
	return false, nil
}

// findOpenApproval returns the approval with that id, and denies one that is used or expired.
func findOpenApproval(v *ledger.View, id string) (*approvalState, error) {
	for request, err := range v.Find(ledger.Query{ID: id, Name: approvalRequested.Name(), Newest: true}) {
		if err != nil {
			return nil, err
		}
		if id == "" {
			break // as a condition, an empty id matches every request
		}
		state, err := readApproval(v, request)
		if err != nil {
			return nil, err
		}
		if state.used {
			return nil, denied("the approval has been used, or records that would say so were removed; ask again")
		}
		if time.Now().After(state.Expires) {
			return nil, denied("the approval has expired; ask again")
		}
		return state, nil
	}
	return nil, denied("no request for approval has that id: %w", audit.ErrNotFound)
}

// useApproval uses up the attempt's approval under the log's lock, and returns who gave it.
func (auth *authorizer) useApproval(ctx context.Context, tx *ledger.Tx, a *Attempt) (approver string, err error) {
	state, err := findOpenApproval(&tx.View, a.Approval)
	if err != nil {
		return "", err
	}
	if state.digest != auth.digest(a) {
		return "", denied("the approval is for another request")
	}
	if state.Approver == "" {
		return "", denied("nobody has approved the request yet")
	}
	_, err = approvalUsed.Add(ctx, tx, stepRecord{Approval: state.ID})
	return state.Approver, err
}

// Approve is the second person's consent to a request in their tenant's log, and
// returns what they consented to. It takes the right to [Administer], and for an
// elevated request the same sign-in as reading originals does.
func (r *Reader) Approve(ctx context.Context, req Request, id string) (Approval, error) {
	auth, err := r.authorizer()
	if err != nil {
		return Approval{}, err
	}
	op := Operation{Action: Approve, Details: map[string]string{"approval": id}}
	a := auth.newAttempt(event.TenantFrom(ctx), req, op)
	ctx = withPrincipal(ctx, &a.Principal)
	g, err := auth.check(ctx, a)
	if err != nil {
		return Approval{}, auth.fail(ctx, a, err)
	}

	var approval Approval
	err = auth.update(ctx, a.Tenant, func(tx *ledger.Tx) error {
		state, err := findOpenApproval(&tx.View, id)
		if err != nil {
			return err
		}
		if err := state.checkApprover(event.ActorFrom(ctx), &a.Principal, g.Rules); err != nil {
			return err
		}
		approval = state.Approval
		_, err = approvalGiven.Add(ctx, tx, stepRecord{Approval: id, Purpose: a.Purpose})
		return err
	})
	if err != nil {
		return Approval{}, auth.fail(ctx, a, err)
	}
	approval.Approver = a.Principal.ID
	return approval, nil
}

// checkApprover checks whether p, who acts as actor, may give the approval.
func (s *approvalState) checkApprover(actor event.Actor, p *Principal, rules ruleset.Rules) error {
	switch {
	case samePerson(s.requester, actor):
		return denied("it takes another person than the one who asked")
	case s.Approver != "":
		return denied("the request has been approved already")
	case s.Elevated:
		return p.checkSignIn(rules)
	}
	return nil
}

// samePerson reports whether anyone stands behind both actors, as an impersonator too.
func samePerson(first, second event.Actor) bool {
	for a := &first; a != nil; a = a.Impersonator {
		for b := &second; b != nil; b = b.Impersonator {
			sameID := a.ID != "" && strings.EqualFold(strings.TrimSpace(a.ID), strings.TrimSpace(b.ID))
			sameEmail := a.Email != "" && strings.EqualFold(a.Email, b.Email)
			if sameID || sameEmail {
				return true
			}
		}
	}
	return false
}

// Approvals returns the requests that have neither expired nor been used, the
// newest 1,000 at most, newest first. It takes the right to [Administer].
func (r *Reader) Approvals(ctx context.Context, req Request) (open []Approval, err error) {
	op := Operation{Action: Manage, Details: map[string]string{"list": "approvals"}}
	ctx, g, err := r.handle().Issue(ctx, req, op)
	if err != nil {
		return nil, err
	}
	err = g.Log.View(ctx, g.Tenant, func(v *ledger.View) error {
		unexpired := ledger.Query{Name: approvalRequested.Name(), Since: time.Now().Add(-approvalLifetime), Newest: true}
		for request, err := range v.Find(unexpired) {
			if err != nil {
				return err
			}
			if len(open) == maxApprovals {
				break
			}
			state, err := readApproval(v, request)
			if err != nil {
				return err
			}
			if !state.used {
				open = append(open, state.Approval)
			}
		}
		return nil
	})
	return open, packageError(err)
}
