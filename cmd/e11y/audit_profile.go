package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/compliance"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ruleset"
)

// profileFlags holds the flags that add rules to a profile.
type profileFlags struct {
	purposes      []string
	regions       []string
	dualExports   bool
	dualHolds     bool
	dualRetention bool
}

func (f *profileFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.String("min-retention", "", "keep every record for at least this `period`, such as 10y")
	flags.StringSliceVar(&f.purposes, "purposes", nil, "allow only these `purposes`, with commas between them")
	flags.StringSliceVar(&f.regions, "regions", nil, "allow exports only to these `regions`")
	flags.BoolVar(&f.dualExports, "dual-exports", false, "have a second person approve each export or report of originals")
	flags.BoolVar(&f.dualHolds, "dual-holds", false, "have a second person approve the placing and release of each hold")
	flags.BoolVar(&f.dualRetention, "dual-retention", false, "have a second person approve each change and run of retention")
}

// profile combines the named profiles and the rules that the flags give.
func (f *profileFlags) profile(cmd *cobra.Command, names []string) (compliance.Profile, error) {
	var p compliance.Profile
	minRetention, err := periodFlag(cmd, "min-retention")
	if err != nil {
		return p, err
	}
	for _, name := range names {
		p = compliance.Combine(p, compliance.Named(name))
	}

	if cmd.Flags().Changed("min-retention") {
		p = p.Harden(compliance.WithMinRetention(minRetention))
	}
	if cmd.Flags().Changed("purposes") {
		p = p.Harden(compliance.WithPurposes(f.purposes...))
	}
	if cmd.Flags().Changed("regions") {
		p = p.Harden(compliance.WithRegions(f.regions...))
	}
	if f.dualExports {
		p = p.Harden(compliance.WithDualExports())
	}
	if f.dualHolds {
		p = p.Harden(compliance.WithDualHolds())
	}
	if f.dualRetention {
		p = p.Harden(compliance.WithDualRetention())
	}
	if err := p.Err(); err != nil {
		return p, usageError{error: err}
	}
	return p, nil
}

// isBlank reports whether p has no name and no rule.
func isBlank(p compliance.Profile) bool {
	text, _ := p.MarshalJSON() // an invalid profile is not blank
	return string(text) == "{}"
}

func (a *auditFlags) profileCommand() *cobra.Command {
	return groupCommand("profile", "Show and adopt compliance profiles, which are tools and not legal advice",
		a.profileShowCommand(), a.profileAdoptCommand())
}

func (a *auditFlags) profileShowCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "show [NAME...]",
		Short:   "Print the rules that the log has adopted, or those of the named profiles combined",
		Example: "  e11y audit profile show gdpr sox",
	}
	var flags profileFlags
	flags.register(cmd)
	cmd.RunE = func(cmd *cobra.Command, names []string) error {
		given, err := flags.profile(cmd, names)
		if err != nil {
			return err
		}
		if !isBlank(given) {
			return a.printProfile(cmd, given)
		}
		return a.withLog(cmd, readOnly, func(ctx context.Context, log *audit.Log) error {
			inForce, err := compliance.InForce(ctx, log)
			if err != nil {
				return err
			}
			return a.printProfile(cmd, inForce)
		})
	}
	return cmd
}

func (a *auditFlags) profileAdoptCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "adopt [NAME...]",
		Short: "Put profiles in force for good: gdpr, hipaa, sox, pci-dss or soc2",
		Long: `Add profiles, or rules of your own, to those in force in the log. The stricter rule wins.
It cannot be undone, so look at them first with "e11y audit profile show NAME".`,
		Example: "  e11y audit profile adopt gdpr sox --regions eu --reason 'listed in the US, customers in the EU'",
	}
	var flags profileFlags
	flags.register(cmd)
	reason := reasonFlag(cmd)
	addYesFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, names []string) error {
		given, err := flags.profile(cmd, names)
		if err != nil {
			return err
		}
		if isBlank(given) {
			return usagef("name a profile or a rule to adopt")
		}
		if err := requireFlags(cmd, "reason"); err != nil {
			return err
		}
		return a.withLog(cmd, mustExist, func(ctx context.Context, log *audit.Log) error {
			if err := confirmAdoption(ctx, cmd, log, given); err != nil {
				return err
			}
			inForce, err := compliance.Adopt(asOperator(ctx), log, given, *reason)
			if err != nil {
				return err
			}
			return a.printProfile(cmd, inForce)
		})
	}
	return cmd
}

// confirmAdoption shows the rules that would be in force, and asks.
func confirmAdoption(ctx context.Context, cmd *cobra.Command, log *audit.Log, given compliance.Profile) error {
	if !willAsk(cmd) {
		return nil
	}
	inForce, err := compliance.InForce(ctx, log)
	if err != nil {
		return err
	}
	lines, err := describeProfile(compliance.Combine(inForce, given))
	if err != nil {
		return err
	}
	return confirm(cmd, fmt.Sprintf("The log of %s will have these rules, and that cannot be undone:\n%s\nAdopt them?",
		tenantName(event.TenantFrom(ctx)), strings.Join(lines, "\n")))
}

func (a *auditFlags) printProfile(cmd *cobra.Command, p compliance.Profile) error {
	lines, err := describeProfile(p)
	if err != nil {
		return err
	}
	if a.json {
		return printJSON(cmd.OutOrStdout(), p)
	}
	for _, line := range lines {
		printLinef(cmd, "%s", line)
	}
	return nil
}

// describeProfile returns a line for each of p's rules.
func describeProfile(p compliance.Profile) (lines []string, err error) {
	rules, err := ruleset.Profile(p).Rules()
	if err != nil {
		return nil, err
	}
	formatPeriod := func(d ruleset.Duration) string {
		if d == 0 {
			return ""
		}
		return d.String()
	}
	dual := []string{"reads across tenants"}
	if rules.DualExports {
		dual = append(dual, "exports of originals")
	}
	if rules.DualHolds {
		dual = append(dual, "holds")
	}
	if rules.DualRetention {
		dual = append(dual, "retention")
	}
	for _, row := range []property{
		{label: "Profiles", value: cmp.Or(p.String(), "none")},
		{label: "Kept at least", value: formatPeriod(rules.Retention)},
		{label: "Classes", value: formatPairs(rules.Classes)},
		{label: "Purposes", value: strings.Join(rules.Purposes, ", ")},
		{label: "Legal bases", value: strings.Join(rules.LegalBases, ", ")},
		{label: "Export regions", value: strings.Join(rules.Regions, ", ")},
		{label: "Dual control", value: strings.Join(dual, ", ")},
		{label: "Sign-in within", value: formatPeriod(rules.SignInAge)},
		{label: "Sealed every", value: formatPeriod(rules.SealEvery)},
		{label: "Consent for", value: strings.Join(rules.Consent, ", ")},
	} {
		if row.value != "" {
			lines = append(lines, fmt.Sprintf("%-16s%s", row.label, row.value))
		}
	}
	return lines, nil
}
