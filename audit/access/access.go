// Package access decides who may read an audit log, and records who did.
//
//	reader, err := access.New(log, access.WithRole("auditor", access.ReadTimeline, access.ReadProofs))
//	page, err := reader.Page(event.WithTenant(ctx, "acme"), access.Request{
//		Principal: access.Principal{ID: "u-17", Tenant: "acme", Roles: []string{"auditor"}},
//		Purpose:   "audit: second quarter",
//	}, audit.Query{Name: "order.*"}, "")
//
// A method works on the log of its context's tenant. Records come redacted
// unless the request is Elevated, which takes a right of its own, MFA, a recent
// sign-in and a purpose. Each read and each refusal is first written to the log;
// if that fails, nothing is read.
//
// Reading another tenant's log takes a second person, and so do elevated exports,
// holds and retention if a profile says so: the call returns an [ApprovalError], someone
// else calls [Reader.Approve], and the same call is made again with the
// approval's id. [Reader.Authorize] puts any other work under these rules.
package access

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/user"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/internal/errreport"
)

// Errors to test for with [errors.Is].
var (
	// ErrDenied means that the request was refused. The error says why.
	ErrDenied = errors.New("denied")
	// ErrInvalid means that the request is malformed.
	ErrInvalid = errors.New("the request is invalid")
	// ErrUnrecorded means that the request was refused because its record could not be written.
	ErrUnrecorded = errors.New("refused, since the access cannot be recorded")
)

// A Principal is who asks, as your authentication has established it.
type Principal struct {
	ID     string // one for each person: dual control tells people apart by it
	Tenant string

	// Roles each have the rights that [WithRole] gave them. Nil says that the credentials
	// do not speak of roles, and an empty list that the principal has none.
	Roles []string

	// Scopes each name a [Right]. Where roles are configured and Roles is not nil, they
	// give none, and the rights among them are all that the roles may give.
	Scopes []string

	MFA      bool      // they signed in with more than one factor
	SignedIn time.Time // when they last proved who they are

	operator bool // set by Operator alone
}

// Operator returns the user of the operating system as someone who holds the
// keyring, which is how the e11y command runs. They have every right in the
// context's tenant and need no MFA. They are recorded, and profiles bind them.
func Operator() Principal {
	p := Principal{ID: fmt.Sprint("uid ", os.Getuid()), operator: true}
	if current, err := user.Current(); err == nil {
		p.ID = cmp.Or(current.Username, p.ID)
	}
	return p
}

// A Request is who asks, why, and for how much.
type Request struct {
	Principal Principal

	// Purpose is free text. Where a profile lists purposes it starts with one of
	// them, and may go on after a colon: "legal: case 2026-14".
	Purpose    string
	LegalBasis string // where a profile asks for one

	Elevated bool   // for the originals, and not redacted copies
	Approval string // the id in an [ApprovalError], once someone else has approved
}

// A Right is one thing that a principal may do. Its text is that of the scope that grants it.
type Right string

// The rights. None includes another.
const (
	Ingest        Right = "audit.ingest"
	Backfill      Right = "audit.backfill"
	ReadTimeline  Right = "audit.read.timeline"
	ReadDecisions Right = "audit.read.decisions" // the records that have an outcome
	ReadProofs    Right = "audit.read.proofs"
	ReadElevated  Right = "audit.read.elevated" // on top of a right to read or export
	CrossTenant   Right = "audit.read.cross_tenant"
	StartExport   Right = "audit.export.start" // reports too
	ReadExport    Right = "audit.export.read"
	Administer    Right = "audit.admin.policy" // holds, retention, erasure and approvals
)

var allRights = []Right{
	Ingest, Backfill, ReadTimeline, ReadDecisions, ReadProofs, ReadElevated,
	CrossTenant, StartExport, ReadExport, Administer,
}

// An Action is a kind of work, as its record names it.
type Action string

// The actions, each with the right that it takes.
const (
	Append    Action = "append"    // Ingest; recorded only if refused
	Import    Action = "import"    // Backfill
	Read      Action = "read"      // ReadTimeline
	Decisions Action = "decisions" // ReadDecisions
	Prove     Action = "prove"     // ReadProofs
	Reveal    Action = "reveal"    // ReadElevated; always elevated
	Export    Action = "export"    // StartExport; a report or an evidence bundle too
	Watch     Action = "watch"     // ReadExport: how far an export is; recorded only if refused
	Download  Action = "download"  // ReadExport
	Hold      Action = "hold"      // Administer: placing or releasing one
	Manage    Action = "manage"    // Administer: any other administration
	Approve   Action = "approve"   // Administer
)

// An actionRule says how the access check treats one action.
type actionRule struct {
	right             Right // the one that it takes
	showsRecords      bool  // it gives out what records hold, redacted or not
	mayCrossTenants   bool  // it may be done in another tenant's log
	recordRefusalOnly bool  // it leaves no record when it is allowed
}

var actionRules = map[Action]actionRule{
	Append:    {right: Ingest, recordRefusalOnly: true},
	Import:    {right: Backfill},
	Read:      {right: ReadTimeline, showsRecords: true, mayCrossTenants: true},
	Decisions: {right: ReadDecisions, showsRecords: true, mayCrossTenants: true},
	Prove:     {right: ReadProofs, mayCrossTenants: true},
	Reveal:    {right: ReadElevated, showsRecords: true, mayCrossTenants: true},
	Export:    {right: StartExport, showsRecords: true, mayCrossTenants: true},
	Watch:     {right: ReadExport, recordRefusalOnly: true},
	Download:  {right: ReadExport, showsRecords: true},
	Hold:      {right: Administer},
	Manage:    {right: Administer},
	Approve:   {right: Administer},
}

// rule returns the zero rule for an unknown action.
func (a Action) rule() actionRule { return actionRules[a] }

// An Operation says what a request asks for. An approval covers only that exact operation.
type Operation struct {
	Action Action

	// Query is the records concerned, such as a hold's scope. Put whatever names a
	// person here: the record of the request holds it only as keyed hashes.
	Query audit.Query

	// Details is all else that tells this operation from another, such as a
	// hold's id, and is recorded in clear. An export's "region" is checked against
	// those that the profile allows.
	Details map[string]string

	// Retention marks a [Manage] operation that sets the retention policy, lifts its
	// minimums or applies it, for which a profile may require a second person. Put
	// the new policy in Details, so that the approval is for that policy alone.
	Retention bool

	// Owner, if set, is the id of the only principal who may do this.
	Owner string
}

// An Attempt is what the function of [WithDecision] decides on.
type Attempt struct {
	Request
	Operation
	Tenant string // whose log it is

	Needs   []Right
	Missing []Right // those of Needs that the principal's roles and scopes do not give
}

func denied(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrDenied, fmt.Errorf(format, args...))
}

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrInvalid, fmt.Errorf(format, args...))
}

// packageError returns err with this package's name as its only prefix. Nil stays nil.
func packageError(err error) error { return errreport.ReplacePrefix("access", err) }
