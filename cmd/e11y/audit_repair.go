package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/termtext"
)

func (a *auditFlags) repairCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "repair",
		Short: "Rebuild from signed history whatever in the store is derived from it",
		Args:  cobra.NoArgs,
		Long: `Rebuild the tree's hashes, the index and the links between holds from the signed records, and destroy
again what was erased and has been put back. What it changes is recorded in the log. It covers every tenant
unless you name one, ends by verifying, and exits with 1 if a problem is left.

What signed history cannot rebuild, such as a cut tail or a body that is gone, is listed and left as it is.
Put it back from a backup, or restore an archive. If there is neither, --accept-loss gives it up for good.`,
		Example: "  e11y audit repair --reason 'verify failed on 12 January'",
	}
	reason := cmd.Flags().String("reason", "a repair by an operator", reasonUsage)
	acceptLoss := cmd.Flags().Bool("accept-loss", false, "give up what cannot be rebuilt, and destroy what is left of it")
	addYesFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.withLog(cmd, mustExist, func(ctx context.Context, log *audit.Log) error {
			tenants, err := a.tenantsToRepair(ctx, cmd, log)
			if err != nil {
				return err
			}
			var errs []error
			for _, tenant := range tenants {
				var opts []audit.RepairOption
				if *acceptLoss {
					ask := func(lost []string) bool { return confirmLoss(cmd, tenant, lost) }
					opts = append(opts, audit.WithLossAccepted(ask))
				}
				result, err := log.Repair(asOperator(event.WithTenant(ctx, tenant)), *reason, opts...)
				if errors.Is(err, ledger.ErrEmpty) && len(tenants) > 1 {
					continue // a name that was altered, and that another tenant's repair has put right
				}
				errs = append(errs, err, a.printRepair(cmd, &result, err == nil))
			}
			if _, named := a.chosenTenant(cmd); !named && errors.Join(errs...) == nil {
				_, err := log.Verify(ctx) // for the rows that are no tenant's
				return err
			}
			return errors.Join(errs...)
		})
	}
	return cmd
}

// tenantsToRepair returns the tenant that the user named, or else all of them.
func (a *auditFlags) tenantsToRepair(ctx context.Context, cmd *cobra.Command, log *audit.Log) ([]string, error) {
	all, err := ledgerOf(log).TenantsToRepair(ctx)
	tenant, named := a.chosenTenant(cmd)
	switch {
	case err != nil || !named:
		return all, err
	case !slices.Contains(all, tenant):
		return nil, fmt.Errorf("%w of %s; --tenant can be %s", errNoLog, tenantName(tenant), listTenants(all))
	}
	return []string{tenant}, nil
}

func confirmLoss(cmd *cobra.Command, tenant string, lost []string) bool {
	question := fmt.Sprintf("In the log of %s, this cannot be rebuilt:\n  %s\n"+
		"What is left of it is destroyed, even under a legal hold. An archive or a backup may still have it.\n"+
		"Give it up for good?",
		tenantName(tenant), strings.Join(abridge(lost), "\n  "))
	return confirm(cmd, question) == nil
}

// abridge returns the first of many lines, and one that counts the others.
func abridge(lines []string) []string {
	const maxLines = 20
	if len(lines) <= maxLines {
		return lines
	}
	return append(slices.Clone(lines[:maxLines]), fmt.Sprintf("and %d more", len(lines)-maxLines))
}

func (a *auditFlags) printRepair(cmd *cobra.Command, result *audit.RepairResult, verifies bool) error {
	if a.json {
		result.Changes = append([]string{}, result.Changes...) // an empty list, and not null
		return printJSON(cmd.OutOrStdout(), struct {
			*audit.RepairResult
			OK bool `json:"ok"`
		}{RepairResult: result, OK: verifies})
	}

	verdict := "does not verify"
	switch {
	case verifies && len(result.Changes)+len(result.GivenUp) == 0:
		verdict = "verifies, and needed no repair"
	case verifies:
		verdict = "was repaired, and verifies"
	}
	var out strings.Builder
	fmt.Fprintf(&out, "The log of %s %s.\n", termtext.Escape(tenantName(result.Tenant)), verdict)
	list := func(label string, lines []string) {
		for _, line := range abridge(lines) {
			fmt.Fprintf(&out, "  %-9s %s\n", label, line)
		}
	}
	list("Done:", result.Changes)
	list("Given up:", result.GivenUp)
	list("Lost:", result.Lost)
	if len(result.Lost) > 0 {
		fmt.Fprintf(&out, "Put that back from a backup, or restore an archive. To give it up instead:\n  %s\n",
			termtext.Escape(auditHint(cmd, result.Tenant, "repair", "--accept-loss")))
	}
	if len(result.GivenUp) > 0 && !verifies {
		fmt.Fprintln(&out, "Kept checkpoints of a history that was given up fail for good. Keep a new one to use from now on.")
	}
	_, err := io.WriteString(cmd.OutOrStdout(), out.String())
	return err
}
