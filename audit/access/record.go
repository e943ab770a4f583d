package access

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/e11y-go/e11y/audit/internal/grant"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/truncate"
)

// recordTimeout is the deadline for writing the record of a request.
const recordTimeout = 10 * time.Second

// An accessRecord is the payload of the record of one request. Who made it is the record's actor.
type accessRecord struct {
	Action     string            `json:"action" pii:"none"`
	Elevated   bool              `json:"elevated,omitempty"`
	Purpose    string            `json:"purpose,omitempty" e11y:"reason"`
	LegalBasis string            `json:"legal_basis,omitempty"`
	MFA        bool              `json:"mfa,omitempty"`
	From       *string           `json:"from_tenant,omitempty"` // these two on a request across tenants
	To         *string           `json:"to_tenant,omitempty"`
	Query      map[string]string `json:"query,omitempty" pii:"none"` // hashed
	Details    map[string]string `json:"details,omitempty"`
	Approval   string            `json:"approval,omitempty" pii:"none"`
	Approver   string            `json:"approver,omitempty"`
	Refusal    string            `json:"refusal,omitempty"`
}

// accessRecordNames is the pattern of the names of all records of access and approval.
const accessRecordNames = ledger.OwnNamePrefix + "access.*"

// The records of requests.
var (
	accessRead     = ledger.DefineOwn[accessRecord]("access.read", record.Note)
	accessElevated = ledger.DefineOwn[accessRecord]("access.elevated", record.Note) // a read or an export of originals
	accessRevealed = ledger.DefineOwn[accessRecord]("access.revealed", record.Note)
	accessGranted  = ledger.DefineOwn[accessRecord]("access.granted", record.Note) // anything else
	accessRefused  = ledger.DefineOwn[accessRecord]("access.refused", record.Note)
)

// recordGrant writes that an attempt is allowed. If the attempt needs an approval,
// the same transaction checks it and uses it up. It sets g's LastSeq and Approver.
func (auth *authorizer) recordGrant(ctx context.Context, a *Attempt, g *grant.Grant) error {
	if a.leavesNoRecord(g) {
		return nil
	}
	recordType := a.recordType()
	payload := auth.newAccessRecord(a, a.Tenant)
	err := auth.update(ctx, a.Tenant, func(tx *ledger.Tx) error {
		g.LastSeq = tx.Size
		if a.needsApproval(g.Rules) {
			approver, err := auth.useApproval(ctx, tx, a)
			if err != nil {
				return err
			}
			g.Approver = approver
			payload.Approval = a.Approval
			payload.Approver = approver
		}
		_, err := recordType.Add(ctx, tx, payload)
		return err
	})
	if err != nil {
		return err
	}
	if a.crossesTenants() {
		return auth.addRecord(ctx, a.Principal.Tenant, recordType, payload)
	}
	return nil
}

// leavesNoRecord reports whether a is one of the operator's requests that are allowed without a record.
func (a *Attempt) leavesNoRecord(g *grant.Grant) bool {
	if !a.Principal.operator {
		return false
	}
	switch a.Action {
	case Read, Export:
		// An empty log has nothing to read, and a mistyped tenant should not gain a log.
		return g.LastSeq == 0
	case Hold:
		// The hold's own record says the same, unless there is an approval to use up.
		return !a.needsApproval(g.Rules)
	case Manage:
		return a.Retention && !a.needsApproval(g.Rules) // likewise
	default:
		return false
	}
}

// recordType returns the type of the record that says that a was allowed.
func (a *Attempt) recordType() ledger.OwnRecordType[accessRecord] {
	switch {
	case a.Action == Reveal:
		return accessRevealed
	case a.Elevated:
		return accessElevated
	case a.Action == Read, a.Action == Decisions, a.Action == Prove:
		return accessRead
	default:
		return accessGranted
	}
}

// fail returns err as the caller's error, and first records it if it is a denial.
// The record goes to the principal's own log, so that nobody can fill another's.
func (auth *authorizer) fail(ctx context.Context, a *Attempt, err error) error {
	if !errors.Is(err, ErrDenied) {
		return packageError(err)
	}
	reason := strings.TrimPrefix(err.Error(), ErrDenied.Error()+": ")
	payload := auth.newAccessRecord(a, a.Principal.Tenant)
	payload.Approval = a.Approval
	payload.Refusal = truncate.String(reason, maxTextBytes)
	recordErr := auth.addRecord(ctx, a.Principal.Tenant, accessRefused, payload)
	return packageError(errors.Join(err, recordErr))
}

// newAccessRecord describes a, with its query hashed under the key of tenant.
func (auth *authorizer) newAccessRecord(a *Attempt, tenant string) accessRecord {
	payload := accessRecord{
		Action:     string(a.Action),
		Elevated:   a.Elevated,
		Purpose:    a.Purpose,
		LegalBasis: a.LegalBasis,
		MFA:        a.Principal.MFA,
		Query:      grant.HashedConditions(a.Query, auth.log.Ring(), tenant),
		Details:    a.Details,
	}
	if a.crossesTenants() {
		payload.From = &a.Principal.Tenant
		payload.To = &a.Tenant
	}
	return payload
}

// addRecord writes one record in a transaction of its own.
func (auth *authorizer) addRecord(
	ctx context.Context, tenant string, recordType ledger.OwnRecordType[accessRecord], payload accessRecord,
) error {
	return auth.update(ctx, tenant, func(tx *ledger.Tx) error {
		_, err := recordType.Add(ctx, tx, payload)
		return err
	})
}

// update runs a transaction even if the caller has hung up, which must not hide a
// refusal. Any error but a denial comes back as [ErrUnrecorded].
func (auth *authorizer) update(ctx context.Context, tenant string, change func(*ledger.Tx) error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), recordTimeout)
	defer cancel()
	err := auth.log.Update(ctx, tenant, change)
	if err != nil && !errors.Is(err, ErrDenied) {
		return fmt.Errorf("%w: %w", ErrUnrecorded, err)
	}
	return err
}
