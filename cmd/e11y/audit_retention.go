package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ruleset"
)

// withManager runs a verb as the operator, with a manager that has no archive.
func (a *auditFlags) withManager(
	cmd *cobra.Command, mode storeMode, verb func(context.Context, *retention.Manager) error,
) error {
	return a.withLog(cmd, mode, func(ctx context.Context, log *audit.Log) error {
		m, err := retention.New(log)
		if err != nil {
			return err
		}
		return invalidAsUsage(verb(asOperator(ctx), m))
	})
}

// invalidAsUsage makes a usage error of an argument that package retention has rejected.
func invalidAsUsage(err error) error {
	if errors.Is(err, retention.ErrInvalid) {
		return usageError{error: err}
	}
	return err
}

func (a *auditFlags) retentionCommand() *cobra.Command {
	return groupCommand("retention", "Show, set and apply how long records are kept",
		a.retentionShowCommand(), a.retentionSetCommand(), a.retentionRunCommand(), a.liftMinimumsCommand())
}

func (a *auditFlags) retentionShowCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "show",
		Short: "Print the policy in force",
		Args:  cobra.NoArgs,
	}
	history := cmd.Flags().Bool("history", false, "print every version")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.withManager(cmd, readOnly, func(ctx context.Context, m *retention.Manager) error {
			versions, err := m.Policies(ctx)
			if err != nil {
				return err
			}
			if !*history || len(versions) == 0 {
				current, err := m.Policy(ctx)
				if err != nil {
					return err
				}
				return a.printPolicy(ctx, cmd, current)
			}
			for i, p := range versions {
				if i > 0 && !a.json {
					fmt.Fprintln(cmd.OutOrStdout())
				}
				if err := a.printPolicy(ctx, cmd, p); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return cmd
}

func (a *auditFlags) printPolicy(ctx context.Context, cmd *cobra.Command, p retention.Policy) error {
	if a.json {
		return printJSON(cmd.OutOrStdout(), p)
	}
	tenant := tenantName(event.TenantFrom(ctx))
	if p.Version == 0 {
		printLinef(cmd, "No policy is set for %s.", tenant)
	} else {
		printLinef(cmd, "Version %d for %s, set %s by %s: %s",
			p.Version, tenant, p.Set.At.Format(time.RFC3339), p.Set.By, p.Set.Reason)
	}
	if p.Enabled {
		printLinef(cmd, "Deletion is on.")
	} else {
		printLinef(cmd, "Deletion is off.")
	}

	if len(p.Rules)+len(p.Minimums) == 0 {
		return nil
	}

	var rows [][]string
	for _, r := range p.Rules {
		then := string(r.Mode)
		if r.Total > 0 {
			then += ", and purge there at " + r.Total.String()
		}
		rows = append(rows, []string{r.Name, r.Keep.String(), then})
	}
	for _, minimum := range p.Minimums {
		rows = append(rows, []string{minimum.Name, minimum.Keep.String(), "(a minimum: " + minimum.Reason + ")"})
	}
	return printTable(cmd, []string{"EVENTS", "KEEP", "THEN"}, rows, "")
}

// parseRule reads PATTERN=KEEP[:MODE[:TOTAL]].
func parseRule(text string) (retention.Rule, error) {
	name, rest, ok := strings.Cut(text, "=")
	if !ok {
		return retention.Rule{}, usagef("--rule must be PATTERN=KEEP[:MODE[:TOTAL]], as in 'login.*=90d:tombstone'")
	}
	keep, rest, _ := strings.Cut(rest, ":")
	mode, total, hasTotal := strings.Cut(rest, ":")

	r := retention.Rule{Name: name, Mode: retention.Mode(mode)}
	if err := r.Keep.UnmarshalText([]byte(keep)); err != nil {
		return retention.Rule{}, invalidAsUsage(err)
	}
	if hasTotal {
		if err := r.Total.UnmarshalText([]byte(total)); err != nil {
			return retention.Rule{}, invalidAsUsage(err)
		}
	}
	return r, nil
}

// parseMinimum reads PATTERN=KEEP:REASON.
func parseMinimum(text string) (retention.Minimum, error) {
	name, rest, _ := strings.Cut(text, "=")
	keep, reason, ok := strings.Cut(rest, ":")
	if !ok || name == "" {
		return retention.Minimum{}, usagef("--minimum must be PATTERN=KEEP:REASON, as in '*=7y:SOX'")
	}
	minimum := retention.Minimum{Name: name, Reason: reason}
	if err := minimum.Keep.UnmarshalText([]byte(keep)); err != nil {
		return retention.Minimum{}, invalidAsUsage(err)
	}
	return minimum, nil
}

// A policyEdit holds the flags that change a retention policy.
type policyEdit struct {
	rules    []string // to add, or to replace those with the same pattern
	dropped  []string // the patterns of the rules to remove
	minimums []string // to add
	enable   bool
	disable  bool
}

func (e *policyEdit) apply(p *retention.Policy) error {
	if e.enable {
		p.Enabled = true
	} else if e.disable {
		p.Enabled = false
	}
	if p.Version == 0 {
		p.Rules = nil // so that the default can rise to a minimum
	}

	for _, name := range e.dropped {
		before := len(p.Rules)
		p.Rules = slices.DeleteFunc(p.Rules, func(r retention.Rule) bool { return r.Name == name })
		if len(p.Rules) == before {
			return usagef("the policy has no rule for %q", name)
		}
	}
	given := map[string]retention.Rule{}
	for _, text := range e.rules {
		r, err := parseRule(text)
		if err != nil {
			return err
		}
		if earlier, repeated := given[r.Name]; repeated && earlier != r {
			return usagef("two rules are given for %q; keep one", r.Name)
		}
		given[r.Name] = r
		if i := slices.IndexFunc(p.Rules, func(old retention.Rule) bool { return old.Name == r.Name }); i >= 0 {
			p.Rules[i] = r
		} else {
			p.Rules = append(p.Rules, r)
		}
	}
	for _, text := range e.minimums {
		minimum, err := parseMinimum(text)
		if err != nil {
			return err
		}
		p.Minimums = append(p.Minimums, minimum)
	}
	return nil
}

func (a *auditFlags) retentionSetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "set",
		Short: "Change the policy, as a new version; what is not named stays",
		Args:  cobra.NoArgs,
		Example: "  e11y audit retention set --default 5y --rule 'login.*=90d' --rule 'order.*=1y:archive:10y' " +
			"--enable --reason 'schedule of 2026'",
	}
	flags := cmd.Flags()
	reason := reasonFlag(cmd)
	defaultRule := flags.String("default", "", "the rule for all other events, as `KEEP[:MODE[:TOTAL]]`")
	var edit policyEdit
	flags.StringArrayVar(&edit.rules, "rule", nil,
		"a rule, as `PATTERN=KEEP[:MODE[:TOTAL]]`; the modes are purge, tombstone and archive")
	flags.StringArrayVar(&edit.dropped, "drop-rule", nil, "the `pattern` of a rule to take out")
	flags.StringArrayVar(&edit.minimums, "minimum", nil, "a minimum to add, as `PATTERN=KEEP:REASON`")
	flags.BoolVar(&edit.enable, "enable", false, "switch deletion on")
	flags.BoolVar(&edit.disable, "disable", false, "switch deletion off")
	addYesFlag(cmd)
	approvalFlag(cmd, new(string))
	cmd.MarkFlagsMutuallyExclusive("enable", "disable")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := requireFlags(cmd, "reason"); err != nil {
			return err
		}
		if flags.Changed("default") {
			edit.rules = append(edit.rules, "*="+*defaultRule)
		}
		return a.withLog(cmd, mustExist, func(ctx context.Context, log *audit.Log) error {
			p, err := setPolicy(asOperator(ctx), cmd, log, &edit, *reason)
			if err != nil {
				return invalidAsUsage(err)
			}
			return a.printPolicy(ctx, cmd, p)
		})
	}
	return cmd
}

// setPolicy stores the edited policy. It asks first if that may remove records which the old one kept.
func setPolicy(
	ctx context.Context, cmd *cobra.Command, log *audit.Log, edit *policyEdit, reason string,
) (retention.Policy, error) {
	m, err := retention.New(log)
	if err != nil {
		return retention.Policy{}, err
	}
	old, err := m.Policy(ctx)
	if err != nil {
		return old, err
	}
	p := old
	p.Rules = slices.Clone(old.Rules)
	if err := edit.apply(&p); err != nil {
		return old, err
	}
	if p.Enabled && (!old.Enabled || !slices.Equal(p.Rules, old.Rules)) {
		if err := confirmPolicy(ctx, cmd, log, p); err != nil {
			return old, err
		}
	}
	// The question may have been open for long, and the edit must not undo another.
	current, err := m.Policy(ctx)
	if err != nil {
		return old, err
	}
	if current.Version != old.Version {
		return old, errors.New("someone has changed the policy meanwhile; run the command again")
	}
	described, err := ruleset.DescribePolicy(p.Enabled, p.Rules, p.Minimums)
	if err != nil {
		return old, err
	}
	details := map[string]string{"set": "retention", "policy": described, "reason": reason}
	if err := authorizeRetention(ctx, cmd, log, details); err != nil {
		return old, err
	}
	return m.SetPolicy(ctx, p, reason)
}

func (a *auditFlags) liftMinimumsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "lift-minimums",
		Short: "Take the minimums out of the policy; a service that has them puts them back",
		Args:  cobra.NoArgs,
	}
	reason := reasonFlag(cmd)
	addYesFlag(cmd)
	approvalFlag(cmd, new(string))
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := requireFlags(cmd, "reason"); err != nil {
			return err
		}
		return a.withLog(cmd, mustExist, func(ctx context.Context, log *audit.Log) error {
			m, err := retention.New(log)
			if err != nil {
				return err
			}
			if err := confirmLift(ctx, cmd, m); err != nil {
				return err
			}
			if err := authorizeRetention(ctx, cmd, log, map[string]string{"lift": "minimums", "reason": *reason}); err != nil {
				return err
			}
			p, err := m.LiftMinimums(asOperator(ctx), *reason)
			if err != nil {
				return invalidAsUsage(err)
			}
			return a.printPolicy(ctx, cmd, p)
		})
	}
	return cmd
}

func (a *auditFlags) retentionRunCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "run",
		Short:   "Apply the policy, and finish the erasures that are due",
		Args:    cobra.NoArgs,
		Example: `  e11y audit retention run --all-tenants --dry-run`,
	}
	dryRun := cmd.Flags().Bool("dry-run", false, "count what an enabled policy would remove, and change nothing")
	allTenants := allTenantsFlag(cmd)
	addYesFlag(cmd)
	approvalFlag(cmd, new(string))
	var places managerFlags
	places.registerArchives(cmd)
	places.registerDeadLetters(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		mode := mustExist
		var opts []retention.RemovalOption
		if *dryRun {
			mode = readOnly
			opts = append(opts, retention.WithDryRun())
		}
		return a.withLog(cmd, mode, func(ctx context.Context, log *audit.Log) error {
			if !*dryRun {
				if err := confirmRun(ctx, cmd, log, &places, *allTenants); err != nil {
					return err
				}
			}
			return forTenants(asOperator(ctx), cmd, log, *allTenants, func(ctx context.Context) error {
				m, err := places.manager(ctx, log)
				if err != nil {
					return err
				}
				if !*dryRun {
					if err := authorizeRetention(ctx, cmd, log, map[string]string{"run": "retention"}); err != nil {
						return err
					}
				}
				result, err := m.Run(ctx, opts...)
				// What a run did before it failed is printed too.
				didNothing := result.Purged+result.Tombstoned+result.Archived+len(result.Erasures) == 0
				if err != nil && didNothing {
					return err
				}
				if a.json {
					return errors.Join(err, printJSON(cmd.OutOrStdout(), result))
				}
				printRetentionResult(cmd, result)
				return err
			})
		})
	}
	return cmd
}

func printRetentionResult(cmd *cobra.Command, r retention.Result) {
	tenant := tenantName(r.Tenant)
	switch {
	case r.DryRun:
		printLinef(cmd, "A run would purge %d, tombstone %d and archive %d of the records of %s. Nothing was changed.",
			r.Purged, r.Tombstoned, r.Archived, tenant)
	case r.Enabled:
		printLinef(cmd, "Purged %d, tombstoned %d and archived %d of the records of %s.",
			r.Purged, r.Tombstoned, r.Archived, tenant)
	}
	if !r.Enabled {
		enable := auditHint(cmd, r.Tenant, "retention", "set", "--enable", "--reason", "apply the policy")
		printLinef(cmd, "Deletion is off for %s; `%s` switches it on.", tenant, enable)
	}
	if r.Held+r.Retained > 0 {
		printLinef(cmd, "Due but kept: %d under a legal hold, %d under a legal minimum.", r.Held, r.Retained)
	}
	if r.MaybeHeld > 0 {
		printLinef(cmd, "Of those held, %d only may have matched: %s.", r.MaybeHeld, whyMaybeHeld)
	}
	for _, place := range r.NotReached {
		printLinef(cmd, "Not reached: %s", place)
	}
	for _, e := range r.Erasures {
		if r.DryRun {
			printLinef(cmd, "Erasure %s is due. It would destroy %s, with %s.",
				e.ID, countOf(e.Erased, "record"), describeCopies(e))
		} else {
			printErasure(cmd, e)
		}
	}
}
