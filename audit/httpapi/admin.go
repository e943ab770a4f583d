package httpapi

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strconv"

	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/internal/audit/ruleset"
)

// authorizeManage authorizes administration that one person may do alone.
func (c *call) authorizeManage(verb, object string) error {
	return c.authorize(access.Operation{Action: access.Manage, Details: map[string]string{verb: object}})
}

// authorizeRetention authorizes a change or a run of retention, which a profile may put under dual control.
func (c *call) authorizeRetention(details map[string]string) error {
	return c.authorize(access.Operation{Action: access.Manage, Retention: true, Details: details})
}

func (c *call) listHolds() error {
	params, err := c.parameters()
	if err != nil {
		return err
	}
	includeReleased, err := strconv.ParseBool(params.take("all", "false"))
	if err != nil {
		return invalid.errorf(`"all" must be true or false`)
	}
	if err := params.checkNoneLeft(); err != nil {
		return err
	}
	if err := c.authorizeManage("list", "holds"); err != nil {
		return err
	}
	holds, err := c.manager.Holds(c.ctx)
	if err != nil {
		return err
	}
	if !includeReleased {
		holds = slices.DeleteFunc(holds, func(h retention.Hold) bool { return !h.InForce() })
	}
	return c.reply(http.StatusOK, map[string]any{"holds": nonNil(holds)})
}

func (c *call) placeHold() error {
	var body struct {
		Case   string           `json:"case"`
		Reason string           `json:"reason"`
		Scope  *retention.Scope `json:"scope"`
	}
	if err := c.readJSON(&body); err != nil {
		return err
	}
	if body.Scope == nil || body.Case == "" || body.Reason == "" {
		return invalid.errorf(`a hold needs a "case", a "reason" and a "scope", which is {} for the whole log`)
	}
	op := access.Operation{
		Action:  access.Hold,
		Query:   body.Scope.Query(),
		Details: map[string]string{"case": body.Case, "reason": body.Reason},
	}
	if err := c.authorize(op); err != nil {
		return err
	}

	// A hold with an id is in force, even if it comes with an error.
	hold, err := c.manager.PlaceHold(c.ctx, body.Case, *body.Scope, body.Reason)
	if hold.ID == "" {
		return err
	}
	response := struct {
		retention.Hold
		Warning string `json:"warning,omitempty"`
	}{Hold: hold}
	if err != nil {
		c.report(fmt.Errorf("hold %s: %w", hold.ID, err))
		response.Warning = "the hold is in force, but the keys of its archived records are not yet back in the store"
	}
	return c.reply(http.StatusCreated, response)
}

func (c *call) releaseHold() error {
	var body struct {
		Reason string `json:"reason"`
	}
	if err := c.readJSON(&body); err != nil {
		return err
	}
	if body.Reason == "" {
		return invalid.errorf(`a release needs a "reason"`)
	}
	id := c.r.PathValue("id")
	op := access.Operation{Action: access.Hold, Details: map[string]string{"release": id, "reason": body.Reason}}
	if err := c.authorize(op); err != nil {
		return err
	}
	if err := c.manager.ReleaseHold(c.ctx, id, body.Reason); err != nil {
		return err
	}
	c.w.WriteHeader(http.StatusNoContent)
	return nil
}

func (c *call) replyPolicy(policy retention.Policy) error {
	policy.Rules = nonNil(policy.Rules)
	return c.reply(http.StatusOK, policy)
}

func (c *call) getPolicy() error {
	if err := c.authorizeManage("show", "retention"); err != nil {
		return err
	}
	policy, err := c.manager.Policy(c.ctx)
	if err != nil {
		return err
	}
	return c.replyPolicy(policy)
}

// setPolicy takes no minimums: one that is set can never be lifted through the API.
func (c *call) setPolicy() error {
	var body struct {
		Enabled *bool            `json:"enabled"`
		Rules   []retention.Rule `json:"rules"`
		Reason  string           `json:"reason"`
	}
	if err := c.readJSON(&body); err != nil {
		return err
	}
	if body.Enabled == nil || body.Rules == nil {
		return invalid.errorf(`a policy needs "enabled" and "rules"`)
	}
	described, err := ruleset.DescribePolicy(*body.Enabled, body.Rules, []retention.Minimum(nil))
	if err != nil {
		return err
	}
	details := map[string]string{"set": "retention", "policy": described, "reason": body.Reason}
	if err := c.authorizeRetention(details); err != nil {
		return err
	}
	policy, err := c.manager.SetPolicy(c.ctx, retention.Policy{Enabled: *body.Enabled, Rules: body.Rules}, body.Reason)
	if err != nil {
		return err
	}
	return c.replyPolicy(policy)
}

func (c *call) runRetention() error {
	var body struct {
		DryRun *bool `json:"dry_run"`
	}
	if err := c.readJSON(&body); err != nil {
		return err
	}
	if body.DryRun == nil {
		return invalid.errorf(`a run needs "dry_run", true or false`)
	}
	var opts []retention.RemovalOption
	if *body.DryRun {
		opts = append(opts, retention.WithDryRun())
	}
	if err := c.authorizeRun(*body.DryRun); err != nil {
		return err
	}
	result, err := c.manager.Run(c.ctx, opts...)
	if err != nil {
		return err
	}
	return c.reply(http.StatusOK, result)
}

// authorizeRun authorizes a run of the policy in force. An approval is for that version of it.
func (c *call) authorizeRun(dryRun bool) error {
	if dryRun {
		return c.authorizeManage("dry_run", "retention")
	}
	policy, err := c.manager.Policy(c.ctx)
	if err != nil {
		// A caller who is refused learns nothing of the log.
		return cmp.Or(c.authorizeManage("show", "retention"), err)
	}
	return c.authorizeRetention(map[string]string{"run": "retention", "policy_version": strconv.Itoa(policy.Version)})
}

func (c *call) listApprovals() error {
	open, err := c.reader.Approvals(c.ctx, c.req)
	if err != nil {
		return err
	}
	return c.reply(http.StatusOK, map[string]any{"approvals": nonNil(open)})
}

func (c *call) approve() error {
	approval, err := c.reader.Approve(c.ctx, c.req, c.r.PathValue("id"))
	if err != nil {
		return err
	}
	return c.reply(http.StatusOK, approval)
}
