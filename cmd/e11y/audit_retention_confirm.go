package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/ruleset"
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
func confirmRun(ctx context.Context, cmd *cobra.Command, log *audit.Log, places *managerFlags, allTenants bool) error {
	removes := false
	err := forTenants(ctx, cmd, log, allTenants, func(ctx context.Context) error {
		tenant := tenantName(event.TenantFrom(ctx))
		var r retention.Result
		m, err := places.manager(ctx, log)
		if err == nil {
			r, err = m.Run(ctx, retention.WithDryRun())
		}
		if r.Enabled && r.Purged+r.Tombstoned+r.Archived > 0 {
			removes = true
			printNotef(cmd, "This purges %d, tombstones %d and archives %d of the records of %s.",
				r.Purged, r.Tombstoned, r.Archived, tenant)
		}
		if len(r.Erasures) > 0 {
			removes = true
			erased := 0
			for _, e := range r.Erasures {
				erased += e.Erased
			}
			printNotef(cmd, "This carries out %s of %s, of %s.",
				countOf(len(r.Erasures), "pending erasure"), tenant, countOf(erased, "record"))
		}
		if err != nil { // one tenant's damage must not stop the run of the others
			removes = true
			printNotef(cmd, "What this removes of %s could not be counted in full: %v", tenant, err)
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

// confirmPolicy says what each rule of p would have a run remove today, and asks whether to put it in force.
func confirmPolicy(ctx context.Context, cmd *cobra.Command, log *audit.Log, p retention.Policy) error {
	// A policy can be set while an archive is down. The preview then says if it needed one.
	archives, openErr := openArchives(ctx, log, nil)
	var opts []retention.Option
	for _, a := range archives {
		opts = append(opts, retention.WithArchive(a))
	}
	m, err := retention.New(log, opts...)
	if err != nil {
		return err
	}
	results, err := m.PreviewPolicy(ctx, p)
	if len(results) == 0 {
		return err
	}
	printNotef(cmd, "With this policy, the next run removes these records of %s:", tenantName(event.TenantFrom(ctx)))
	for _, r := range results {
		printNotef(cmd, "  %s: %s", r.Rule.Name, describeRuleResult(r))
	}
	if err != nil {
		printNotef(cmd, "It may remove more, which could not be counted: %v", errors.Join(err, openErr))
	}
	return confirm(cmd, "Put it in force?")
}

// describeRuleResult says what a rule would remove, and in which way.
func describeRuleResult(r retention.RuleResult) string {
	describe := func(n int, age retention.Period, mode retention.Mode) string {
		return fmt.Sprintf("%s older than %s (%s)", countOf(n, "record"), age, mode)
	}
	rule := r.Rule
	text := describe(r.Purged+r.Tombstoned, rule.Keep, rule.Mode)
	if rule.Mode == retention.Archive {
		text = describe(r.Archived, rule.Keep, retention.Archive)
	}
	if rule.Total > 0 {
		text = describe(r.Purged, rule.Total, retention.Purge) + ", in the archive too; " + text
	}
	if r.Held+r.Retained > 0 {
		text += fmt.Sprintf("; a hold or a minimum keeps %d more", r.Held+r.Retained)
	}
	return text
}
