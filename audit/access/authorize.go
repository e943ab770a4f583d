package access

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/e11y-go/e11y/audit/internal/grant"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/ruleset"
	"github.com/e11y-go/e11y/internal/pii/filter"
	"github.com/e11y-go/e11y/keys"
)

// Issue is the access check. It checks the request, records the outcome, and only
// then returns a grant, with a context whose actor is the principal.
func (auth *authorizer) Issue(ctx context.Context, req Request, op Operation) (context.Context, *grant.Grant, error) {
	a := auth.newAttempt(event.TenantFrom(ctx), req, op)
	ctx = withPrincipal(ctx, &a.Principal)

	g, err := auth.check(ctx, a)
	if err != nil {
		return nil, nil, auth.fail(ctx, a, err)
	}
	if a.Action.rule().recordRefusalOnly {
		return ctx, g, nil
	}
	if a.needsApproval(g.Rules) && a.Approval == "" {
		// The error is an ApprovalError, or says why approval cannot be asked for.
		err := auth.requestApproval(ctx, a)
		return nil, nil, auth.fail(ctx, a, err)
	}
	if err := auth.recordGrant(ctx, a, g); err != nil {
		return nil, nil, auth.fail(ctx, a, err)
	}
	return ctx, g, nil
}

// newAttempt normalizes a request, and works out the rights that it needs and lacks.
func (auth *authorizer) newAttempt(tenant string, req Request, op Operation) *Attempt {
	if req.Principal.operator {
		req.Principal.Tenant = tenant
	}
	req.Purpose = strings.TrimSpace(req.Purpose)
	req.LegalBasis = strings.TrimSpace(req.LegalBasis)
	switch {
	case op.Action == Reveal:
		req.Elevated = true
	case !op.Action.rule().showsRecords:
		req.Elevated = false
	}

	a := &Attempt{Request: req, Operation: op, Tenant: tenant}
	a.Needs = []Right{op.Action.rule().right}
	if a.Elevated && op.Action != Reveal { // Reveal's own right is ReadElevated
		a.Needs = append(a.Needs, ReadElevated)
	}
	if a.crossesTenants() {
		a.Needs = append(a.Needs, CrossTenant)
	}
	for _, right := range a.Needs {
		if !auth.hasRight(req.Principal, right) {
			a.Missing = append(a.Missing, right)
		}
	}
	return a
}

// hasRight reports whether p is the operator, or has right by their roles and scopes.
func (auth *authorizer) hasRight(p Principal, right Right) bool {
	if p.operator {
		return true
	}
	byScope := slices.Contains(p.Scopes, string(right))
	byRole := slices.ContainsFunc(p.Roles, func(role string) bool { return slices.Contains(auth.roles[role], string(right)) })
	if auth.scopesOrRoles || !auth.hasRoles || p.Roles == nil {
		return byScope || byRole
	}
	// Many providers grant any scope that is asked for, so a scope can only narrow the roles.
	narrowed := slices.ContainsFunc(p.Scopes, func(scope string) bool { return slices.Contains(allRights, Right(scope)) })
	return byRole && (byScope || !narrowed)
}

// withPrincipal makes p the context's actor. It keeps what the context knows of
// the same person, such as an impersonator.
func withPrincipal(ctx context.Context, p *Principal) context.Context {
	actor := event.ActorFrom(ctx)
	if actor.ID != p.ID {
		actor = event.Actor{ID: p.ID}
	}
	actor.Roles = p.Roles
	if p.operator {
		actor.Type = "operator"
	}
	return event.WithActor(ctx, actor)
}

// check makes every check but that of an approval, and writes nothing.
func (auth *authorizer) check(ctx context.Context, a *Attempt) (*grant.Grant, error) {
	if err := a.validate(); err != nil {
		return nil, err
	}
	if err := auth.checkPrincipal(ctx, a); err != nil {
		return nil, err
	}
	g := &grant.Grant{
		Log:             auth.log,
		Tenant:          a.Tenant,
		Principal:       a.Principal.ID,
		PrincipalTenant: a.Principal.Tenant,
		Asked:           a.Query,
		Rules:           auth.rules,
		Roles:           auth.roles,
		Policy:          auth.policy.String(),
	}
	if a.Action.rule().recordRefusalOnly {
		return g, nil // no rule of a profile applies to these, so the log is not read
	}

	err := auth.log.View(ctx, a.Tenant, func(v *ledger.View) error {
		adopted, err := ruleset.InForce(v)
		if err != nil {
			return err
		}
		g.Rules = g.Rules.With(adopted)
		g.LastSeq = v.Size
		if err := a.checkRules(g.Rules); err != nil {
			return err
		}
		return a.checkNotFrozen(v)
	})
	if err != nil {
		return nil, err
	}

	if !a.Elevated {
		policy := g.Rules.ApplyClassRules(auth.policy)
		g.Filter, err = filter.New(policy, filter.Env{Keys: auth.ring()})
		if err != nil {
			return nil, err
		}
		g.MaySeeOriginals = auth.maySeeOriginals(ctx, a, g.Rules)
		g.FindsHiddenIDs = g.MaySeeOriginals || auth.hiddenIDLookup
	}
	return g, nil
}

// maySeeOriginals reports whether the principal has the right and the sign-in to make a
// redacted request again as an elevated one.
func (auth *authorizer) maySeeOriginals(ctx context.Context, a *Attempt, rules ruleset.Rules) bool {
	if !a.Action.rule().showsRecords || !auth.hasRight(a.Principal, ReadElevated) || a.Principal.checkSignIn(rules) != nil {
		return false
	}
	if a.crossesTenants() {
		return false // the approver has allowed the redacted level alone
	}
	if !auth.customDecision {
		return true
	}
	// The user's function is asked about a request that nobody made only where the answer finds records.
	req := a.Request
	req.Elevated = true
	byID := a.Query.Actor != "" || a.Query.Subject != "" || a.Query.Resource.ID != ""
	return byID && auth.runDecision(ctx, auth.newAttempt(a.Tenant, req, a.Operation)) == nil
}

// checkNotFrozen denies an export or a download from a frozen log.
func (a *Attempt) checkNotFrozen(v *ledger.View) error {
	if a.Action != Export && a.Action != Download {
		return nil
	}
	err := v.CheckFrozen()
	if errors.Is(err, ledger.ErrFrozen) {
		return denied("%w", err)
	}
	return err
}

func (auth *authorizer) ring() *keys.Ring { return (*keys.Ring)(auth.log.Ring()) }
