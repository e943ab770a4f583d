package access

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/ruleset"
	"github.com/e11y-go/e11y/internal/event/pattern"
)

const (
	maxSignInAge = ruleset.Duration(time.Hour) // for originals; a profile may shorten it
	maxClockSkew = 5 * time.Minute             // how far in the future a sign-in may lie

	maxTextBytes  = 1024     // of an id, a purpose, a legal basis or a recorded refusal
	maxValueBytes = 16 << 10 // of a value in a query or a detail
	maxDetails    = 64       // details and payload conditions, together
)

// crossesTenants reports whether the log is not that of the principal's own tenant.
func (a *Attempt) crossesTenants() bool { return a.Principal.Tenant != a.Tenant }

// validate refuses what could not be carried out or recorded as it is.
func (a *Attempt) validate() error {
	q := &a.Query
	if _, known := actionRules[a.Action]; !known {
		return invalid("%.40q is no action", a.Action)
	}
	if err := ledger.CheckTenant(a.Tenant); err != nil {
		return invalid("%w", err)
	}
	if err := ledger.CheckTenant(a.Principal.Tenant); err != nil {
		return invalid("%w", err)
	}
	if _, err := pattern.Parse(cmp.Or(q.Name, "*")); err != nil {
		return invalid("the query's name: %w", err)
	}
	switch {
	case max(len(a.Principal.ID), len(a.Purpose), len(a.LegalBasis), len(a.Approval)) > maxTextBytes:
		return invalid("an id, a purpose and a legal basis can each have %d bytes", maxTextBytes)
	case a.maxValueLen() > maxValueBytes || len(q.Payload)+len(a.Details) > maxDetails:
		return invalid("an operation can have %d details and payload conditions, and each value %d bytes",
			maxDetails, maxValueBytes)
	case q.Resource.Type == "" && q.Resource.ID != "":
		return invalid("a resource's id needs its type")
	case a.Retention && a.Action != Manage:
		return invalid("an operation on retention has the action %s", Manage)
	case q.Limit < 0:
		return invalid("the limit is negative")
	case !q.Until.IsZero() && q.Until.Before(q.Since):
		return invalid("the query ends before it starts")
	}
	return nil
}

// maxValueLen returns the length of the longest condition or detail, with its key if it has one.
func (a *Attempt) maxValueLen() int {
	q := &a.Query
	n := max(len(q.ID), len(q.Actor), len(q.Subject), len(q.Resource.Type), len(q.Resource.ID), len(q.Outcome), len(q.Reason))
	for path, value := range q.Payload {
		n = max(n, len(path)+len(value))
	}
	for key, value := range a.Details {
		n = max(n, len(key)+len(value))
	}
	return n
}

// checkPrincipal checks whether the principal may do this at all.
func (auth *authorizer) checkPrincipal(ctx context.Context, a *Attempt) error {
	switch {
	case strings.TrimSpace(a.Principal.ID) == "":
		return denied("the principal has no id")
	case a.crossesTenants() && !a.Action.rule().mayCrossTenants:
		return denied("the log is another tenant's")
	case a.Owner != "" && a.Owner != a.Principal.ID:
		return denied("it is another person's")
	}
	return auth.runDecision(ctx, a)
}

// runDecision asks the function of [WithDecision], or the default. A panic is a denial.
func (auth *authorizer) runDecision(ctx context.Context, a *Attempt) (err error) {
	defer func() {
		if recover() != nil {
			err = denied("the decision panicked")
		}
	}()
	if err := auth.decide(ctx, *a); err != nil {
		return denied("%w", err)
	}
	return nil
}

// checkRules checks the sign-in, the purpose, the legal basis and the region
// against the rules in force, in that order.
func (a *Attempt) checkRules(rules ruleset.Rules) error {
	if err := rules.Check(); err != nil {
		return denied("%w", err)
	}
	if a.Elevated {
		if err := a.Principal.checkSignIn(rules); err != nil {
			return err
		}
	}
	if !a.Action.rule().showsRecords {
		return nil
	}
	if err := a.checkPurpose(rules); err != nil {
		return err
	}
	if a.Elevated || a.Action == Export {
		if err := checkAllowed(rules, "a legal basis", a.LegalBasis, rules.LegalBases); err != nil {
			return err
		}
	}
	if a.Action == Export {
		return checkAllowed(rules, "a region", a.Details["region"], rules.Regions)
	}
	return nil
}

// checkPurpose checks that the purpose is one that the rules allow. Even if they
// allow any, originals, exports and another tenant's log take one, except from the operator.
func (a *Attempt) checkPurpose(rules ruleset.Rules) error {
	category, _, _ := strings.Cut(a.Purpose, ":")
	if err := checkAllowed(rules, "a purpose", category, rules.Purposes); err != nil {
		return err
	}
	needsPurpose := a.Elevated || a.Action == Export || a.crossesTenants()
	if needsPurpose && a.Purpose == "" && !a.Principal.operator {
		return denied("it takes a purpose")
	}
	return nil
}

// checkAllowed denies a value that is not in allowed. A nil list allows any.
func checkAllowed(rules ruleset.Rules, what, value string, allowed []string) error {
	if allowed == nil || slices.Contains(allowed, strings.ToLower(strings.TrimSpace(value))) {
		return nil
	}
	return denied("under %s it takes %s among these: %s", rules.Name(), what, strings.Join(allowed, ", "))
}

// checkSignIn checks that p signed in with MFA, and recently enough to see originals.
func (p *Principal) checkSignIn(rules ruleset.Rules) error {
	if p.operator {
		return nil
	}
	if !p.MFA {
		return denied("originals take a sign-in with MFA")
	}
	maxAge := maxSignInAge
	if rules.SignInAge != 0 {
		maxAge = min(maxAge, rules.SignInAge)
	}
	if age := time.Since(p.SignedIn); age > time.Duration(maxAge) || age < -maxClockSkew {
		return denied("originals take a sign-in within the last %v; sign in again", maxAge)
	}
	return nil
}

// needsApproval reports whether a second person must approve a.
func (a *Attempt) needsApproval(rules ruleset.Rules) bool {
	switch {
	case a.crossesTenants():
		return true
	case a.Action == Export:
		return a.Elevated && rules.DualExports
	case a.Action == Hold:
		return rules.DualHolds
	case a.Action == Manage:
		return a.Retention && rules.DualRetention
	default:
		return false
	}
}
