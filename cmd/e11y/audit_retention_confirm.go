package main

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/ruleset"
	"github.com/e11y-go/e11y/internal/event/pattern"
)

// authorizeRetention checks the flag --approval, if the log's profile puts retention under dual control.
// An approval is for the version of the policy that is in force.
func authorizeRetention(ctx context.Context, cmd *cobra.Command, log *audit.Log, details map[string]string) error {
	var rules ruleset.Rules
	err := ledgerOf(log).View(ctx, event.TenantFrom(ctx), func(v *ledger.View) (err error) {
		rules, err = ruleset.InForce(v)
		return err
	})
	if err != nil || !rules.DualRetention {
		return err
	}
	m, err := retention.New(log)
	if err != nil {
		return err
	}
	p, err := m.Policy(ctx)
	if err != nil {
		return err
	}
	details["policy_version"] = strconv.Itoa(p.Version)
	op := access.Operation{Action: access.Manage, Retention: true, Details: details}
	return authorizeOperator(ctx, cmd, log, cmd.Flag("approval").Value.String(), op)
}

// confirmRun says what a run would remove, and asks once for all tenants. With nothing to remove it is silent.
func confirmRun(ctx context.Context, cmd *cobra.Command, log *audit.Log, allTenants bool) error {
	m, err := retention.New(log)
	if err != nil {
		return err
	}
	removes := false
	err = forTenants(ctx, cmd, log, allTenants, func(ctx context.Context) error {
		tenant := tenantName(event.TenantFrom(ctx))
		r, err := m.Run(ctx, retention.WithDryRun())
		if err != nil { // one tenant's damage must not stop the run of the others
			removes = true
			printNotef(cmd, "What this removes of %s could not be counted: %v", tenant, err)
			return nil
		}
		if r.Enabled && r.Purged+r.Tombstoned+r.Archived > 0 {
			removes = true
			printNotef(cmd, "This purges %d, tombstones %d and archives %d of the records of %s.",
				r.Purged, r.Tombstoned, r.Archived, tenant)
		}
		if len(r.Erasures) > 0 {
			removes = true
			printNotef(cmd, "This carries out %s of %s.", countOf(len(r.Erasures), "pending erasure"), tenant)
		}
		return nil
	})
	if err != nil || !removes {
		return err
	}
	return confirm(cmd, "Remove them?")
}

// confirmLift lists the minimums in force, and asks whether to lift them.
func confirmLift(ctx context.Context, cmd *cobra.Command, m *retention.Manager) error {
	p, err := m.Policy(ctx)
	if err != nil || len(p.Minimums) == 0 {
		return err
	}
	printNotef(cmd, "This lifts %s of %s. What they keep can then be erased and purged.",
		countOf(len(p.Minimums), "minimum"), tenantName(event.TenantFrom(ctx)))
	for _, minimum := range p.Minimums {
		printNotef(cmd, "  %s: at least %s (%s)", minimum.Name, minimum.Keep, minimum.Reason)
	}
	return confirm(cmd, "Lift them?")
}

// confirmPolicy says how many events each rule of p reaches today, and asks whether to put it in force.
func confirmPolicy(ctx context.Context, cmd *cobra.Command, log *audit.Log, p retention.Policy) error {
	rules := withDefaultRule(p)
	due, err := countDue(ctx, log, rules)
	if err != nil {
		return err
	}
	printNotef(cmd, "With this policy, the next run removes these records of %s, unless a hold or a minimum keeps them:",
		tenantName(event.TenantFrom(ctx)))
	for i, r := range rules {
		printNotef(cmd, "  %s: %s older than %s (%s)", r.Name, countOf(due[i], "record"), r.Keep, cmp.Or(r.Mode, retention.Purge))
	}
	return confirm(cmd, "Put it in force?")
}

// withDefaultRule returns the rules of p, with the one for all other events that [retention.Manager.SetPolicy] would add.
func withDefaultRule(p retention.Policy) []retention.Rule {
	if slices.ContainsFunc(p.Rules, func(r retention.Rule) bool { return r.Name == "*" }) {
		return p.Rules
	}
	rule := retention.Rule{Name: "*", Keep: retention.Years(3)}
	for _, minimum := range p.Minimums {
		if minimum.Name == "*" {
			rule.Keep = max(rule.Keep, minimum.Keep)
		}
	}
	return append(slices.Clone(p.Rules), rule)
}

// countDue returns, for each rule, how many events in the store are older than it keeps them.
func countDue(ctx context.Context, log *audit.Log, rules []retention.Rule) ([]int, error) {
	var byName pattern.Table[int]
	now := time.Now()
	var latestDue time.Time
	for i, r := range rules {
		if err := byName.Add(r.Name, i); err != nil {
			return nil, usagef("a rule's name: %w", err)
		}
		if due := now.Add(-time.Duration(r.Keep)); due.After(latestDue) {
			latestDue = due
		}
	}
	counts := make([]int, len(rules))
	err := ledgerOf(log).View(ctx, event.TenantFrom(ctx), func(v *ledger.View) error {
		return v.Entries(1, v.Size, latestDue, func(_ uint64, e *record.Entry) {
			if e.Removed != 0 || strings.HasPrefix(e.Name, ledger.OwnNamePrefix) {
				return
			}
			if i, found := byName.Lookup(e.Name); found && now.Sub(e.Time) >= time.Duration(rules[i].Keep) {
				counts[i]++
			}
		})
	})
	return counts, err
}
