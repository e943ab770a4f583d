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
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/event"
)

func (a *auditFlags) holdCommand() *cobra.Command {
	return groupCommand("hold", "Place, release and list legal holds, which beat retention and erasure",
		a.holdPlaceCommand(), a.holdReleaseCommand(), a.holdListCommand())
}

// scopeFlags holds the flags that say what a hold covers.
type scopeFlags struct {
	query queryFlags
	all   bool
}

// register adds --all, and those flags of a query that a hold can have.
func (f *scopeFlags) register(cmd *cobra.Command) {
	everyQueryFlag := new(cobra.Command)
	f.query.register(everyQueryFlag)
	for _, name := range []string{"name", "actor", "subject", "resource", "since", "until"} {
		cmd.Flags().AddFlag(everyQueryFlag.Flags().Lookup(name))
	}
	cmd.Flags().BoolVar(&f.all, "all", false, "the tenant's whole log")
}

func (f *scopeFlags) parse() (retention.Scope, error) {
	q, err := f.query.parse()
	if err != nil {
		return retention.Scope{}, err
	}
	scope := retention.Scope{
		Name:     q.Name,
		Since:    q.Since,
		Until:    q.Until,
		Actor:    q.Actor,
		Subject:  q.Subject,
		Resource: q.Resource,
	}
	if !q.Until.IsZero() && q.Until.Equal(q.Since) {
		return scope, usagef("--until must be after --since")
	}
	hasCondition := scope != retention.Scope{}
	if f.all == hasCondition {
		return scope, usagef("give either --all, or some of --subject, --actor, --resource, --name, --since and --until")
	}
	return scope, nil
}

// authorizeOperator checks and records that the operator may do op, which takes
// a second person's approval if the log's profile says so.
func authorizeOperator(ctx context.Context, cmd *cobra.Command, log *audit.Log, approval string, op access.Operation) error {
	reader, err := access.New(log)
	if err != nil {
		return explainAccessError(err)
	}
	_, err = reader.Authorize(ctx, access.Request{Principal: access.Operator(), Approval: approval}, op)
	return explainRequestError(ctx, cmd, err)
}

func (a *auditFlags) holdPlaceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "place",
		Short:   "Hold the records that meet all of the conditions, and print the hold's id",
		Args:    cobra.NoArgs,
		Example: "  e11y audit hold place --case 2026-114 --subject u-17 --reason 'subpoena of 12 January'",
	}
	caseID := cmd.Flags().String("case", "", "the case's `id`")
	reason := reasonFlag(cmd)
	var conditions scopeFlags
	conditions.register(cmd)
	var places managerFlags
	places.registerArchives(cmd)
	var approval string
	approvalFlag(cmd, &approval)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		flagsErr := requireFlags(cmd, "case", "reason")
		scope, scopeErr := conditions.parse()
		if err := errors.Join(flagsErr, scopeErr); err != nil {
			return err
		}
		return a.withLog(cmd, mustExist, func(ctx context.Context, log *audit.Log) error {
			details := map[string]string{"case": *caseID, "reason": *reason}
			op := access.Operation{Action: access.Hold, Query: scope.Query(), Details: details}
			if err := authorizeOperator(ctx, cmd, log, approval, op); err != nil {
				return err
			}
			h, err := placeHold(ctx, log, &places, *caseID, scope, *reason)
			if h.ID == "" {
				return invalidAsUsage(err)
			}
			if err == nil || h.Records+h.MaybeRecords > 0 {
				printCoverage(cmd, event.TenantFrom(ctx), h)
			}
			// The hold is in force, so its id is printed even if a later step failed.
			return errors.Join(err, a.printHoldID(cmd, h))
		})
	}
	return cmd
}

// placeHold places a hold as the operator, even if an archive cannot be opened.
func placeHold(
	ctx context.Context, log *audit.Log, places *managerFlags, caseID string, scope retention.Scope, reason string,
) (retention.Hold, error) {
	m, openErr := places.manager(ctx, log)
	if openErr != nil {
		storeOnly, err := retention.New(log)
		if err != nil {
			return retention.Hold{}, err
		}
		m = storeOnly
	}
	h, err := m.PlaceHold(asOperator(ctx), caseID, scope, reason)
	if errors.Is(err, retention.ErrNoArchive) {
		err = errors.Join(err, openErr)
	}
	return h, err
}

// whyMaybeHeld explains the records that a hold keeps without a sure match.
const whyMaybeHeld = "an earlier release stored them, and their ids are masked or could not be read from an archive"

// printCoverage says how many records a new hold covers, which shows a mistyped condition.
func printCoverage(cmd *cobra.Command, tenant string, h retention.Hold) {
	printNotef(cmd, "The hold covers %s of %s now, and any later ones that match.",
		countOf(h.Records, "record"), tenantName(tenant))
	if h.MaybeRecords > 0 {
		printNotef(cmd, "It also keeps %s that may have matched: %s.", countOf(h.MaybeRecords, "record"), whyMaybeHeld)
	} else if h.Records == 0 {
		printNotef(cmd, "If you expected some, check the conditions: %s.", describeScope(h.Scope))
	}
}

func (a *auditFlags) printHoldID(cmd *cobra.Command, h retention.Hold) error {
	if a.json {
		return printJSON(cmd.OutOrStdout(), h)
	}
	_, err := fmt.Fprintln(cmd.OutOrStdout(), h.ID)
	return err
}

func (a *auditFlags) holdReleaseCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "release ID",
		Short:   "End a hold",
		Args:    cobra.ExactArgs(1),
		Example: `  e11y audit hold release "$id" --reason "the case is closed"`,
	}
	reason := reasonFlag(cmd)
	addYesFlag(cmd)
	var approval string
	approvalFlag(cmd, &approval)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := requireFlags(cmd, "reason"); err != nil {
			return err
		}
		return a.withLog(cmd, mustExist, func(ctx context.Context, log *audit.Log) error {
			id := args[0]
			m, err := retention.New(log)
			if err != nil {
				return invalidAsUsage(err)
			}
			// Before the authorization, which is recorded and uses up an approval.
			if err := confirmRelease(ctx, cmd, m, id); err != nil {
				return err
			}
			details := map[string]string{"release": id, "reason": *reason}
			op := access.Operation{Action: access.Hold, Details: details}
			if err := authorizeOperator(ctx, cmd, log, approval, op); err != nil {
				return invalidAsUsage(err)
			}
			if err := m.ReleaseHold(asOperator(ctx), id, *reason); err != nil {
				return invalidAsUsage(err)
			}

			if !a.json {
				printLinef(cmd, "Released hold %s.", id)
				return nil
			}
			holds, err := m.Holds(ctx)
			if err != nil {
				return err
			}
			released := slices.DeleteFunc(holds, func(h retention.Hold) bool { return h.ID != id })
			return printEachJSON(cmd, released)
		})
	}
	return cmd
}

// confirmRelease says what the hold with that id protects, and asks whether to end it.
func confirmRelease(ctx context.Context, cmd *cobra.Command, m *retention.Manager, id string) error {
	holds, err := m.Holds(ctx)
	if err != nil {
		return err
	}
	tenant := event.TenantFrom(ctx)
	i := slices.IndexFunc(holds, func(h retention.Hold) bool { return h.ID == id })
	if i < 0 {
		return fmt.Errorf("%s has no hold with that id; `%s` prints the ids",
			tenantName(tenant), auditHint(cmd, tenant, "hold", "list"))
	}
	h := holds[i]
	if !h.InForce() {
		return fmt.Errorf("that hold was released at %s", h.Released.At.Format(time.RFC3339))
	}
	printNotef(cmd, "This ends the hold of case %s on the log of %s: %s.", h.Case, tenantName(tenant), describeScope(h.Scope))
	if h.Records > 0 {
		printNotef(cmd, "It covered %s when it was placed.", countOf(h.Records, "record"))
	}
	if h.MaybeRecords > 0 {
		printNotef(cmd, "It also kept %s that may have matched.", countOf(h.MaybeRecords, "record"))
	}
	printNotef(cmd, "What no other hold covers can then be erased and purged.")
	return confirm(cmd, "Release it?")
}

func (a *auditFlags) holdListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list",
		Short: "Print the holds in force",
		Args:  cobra.NoArgs,
	}
	all := cmd.Flags().Bool("all", false, "also those that were released")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.withManager(cmd, readOnly, func(ctx context.Context, m *retention.Manager) error {
			holds, err := m.Holds(ctx)
			if err != nil {
				return err
			}
			if !*all {
				holds = slices.DeleteFunc(holds, func(h retention.Hold) bool { return !h.InForce() })
			}
			if a.json {
				return printEachJSON(cmd, holds)
			}
			return printHoldTable(cmd, event.TenantFrom(ctx), holds)
		})
	}
	return cmd
}

func printHoldTable(cmd *cobra.Command, tenant string, holds []retention.Hold) error {
	var rows [][]string
	for _, h := range holds {
		state := "in force"
		if !h.InForce() {
			state = "released " + h.Released.At.Format(time.DateOnly)
		}
		rows = append(rows, []string{
			h.ID, h.Case, state, describeScope(h.Scope), h.Placed.At.Format(time.RFC3339), h.Placed.By, h.Placed.Reason,
		})
	}
	heading := []string{"ID", "CASE", "STATE", "SCOPE", "PLACED", "BY", "REASON"}
	return printTable(cmd, heading, rows, "There is no hold on the log of "+tenantName(tenant)+".")
}

func describeScope(s retention.Scope) string {
	formatTime := func(t time.Time) string {
		if t.IsZero() {
			return ""
		}
		return t.Format(time.RFC3339)
	}
	var parts []string
	for _, p := range []property{
		{label: "name", value: s.Name},
		{label: "subject", value: s.Subject},
		{label: "actor", value: s.Actor},
		{label: "resource", value: strings.TrimSuffix(s.Resource.Type+"/"+s.Resource.ID, "/")},
		{label: "since", value: formatTime(s.Since)},
		{label: "until", value: formatTime(s.Until)},
	} {
		if p.value != "" {
			parts = append(parts, p.label+" "+p.value)
		}
	}
	if parts == nil {
		return "everything"
	}
	return strings.Join(parts, ", ")
}
