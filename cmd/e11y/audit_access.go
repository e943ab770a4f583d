package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/event"
)

// requestFlags adds the flags that say why the operator reads, and returns the request that they fill in.
func requestFlags(cmd *cobra.Command) *access.Request {
	req := new(access.Request)
	cmd.Flags().StringVar(&req.Purpose, "purpose", "",
		"why; it is recorded with your user name, and a profile may list what it can be")
	cmd.Flags().StringVar(&req.LegalBasis, "legal-basis", "", "the legal `basis`, where a profile asks for one")
	return req
}

func approvalFlag(cmd *cobra.Command, id *string) {
	cmd.Flags().StringVar(id, "approval", "", "the `id` that a second person has approved, where a profile asks for one")
}

// withReader runs verb with a reader of the log, and makes the operator req's principal.
func (a *auditFlags) withReader(
	cmd *cobra.Command, req *access.Request, verb func(context.Context, *access.Reader) error,
) error {
	req.Principal = access.Operator()
	// Even a read writes to the store: it is recorded.
	return a.withLog(cmd, mustExist, func(ctx context.Context, log *audit.Log) error {
		reader, err := access.New(log)
		if err != nil {
			return explainAccessError(err)
		}
		return explainRequestError(ctx, cmd, verb(ctx, reader))
	})
}

// explainAccessError makes a usage error of a request that package access has found malformed.
func explainAccessError(err error) error {
	if errors.Is(err, access.ErrInvalid) {
		return usageError{error: err}
	}
	return err
}

// explainRequestError is [explainAccessError] that also says how to get a second person's approval.
func explainRequestError(ctx context.Context, cmd *cobra.Command, err error) error {
	pending, ok := errors.AsType[*access.ApprovalError](err)
	if !ok {
		return explainAccessError(err)
	}
	give := auditHint(cmd, event.TenantFrom(ctx), "approval", "give", pending.ID)
	return fmt.Errorf("%w\nThey run:  %s\nThen run the same command, with dates rather than ages, and add:  --approval %s",
		err, give, pending.ID)
}

// asOperator makes the user of the operating system the actor.
func asOperator(ctx context.Context) context.Context {
	return event.WithActor(ctx, event.Actor{Type: "operator", ID: access.Operator().ID})
}

func (a *auditFlags) approvalCommand() *cobra.Command {
	return groupCommand("approval", "List and approve the requests that take a second person",
		a.approvalListCommand(), a.approvalGiveCommand())
}

func (a *auditFlags) approvalListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list",
		Short: "Print the requests that wait for a second person, or to be used",
		Args:  cobra.NoArgs,
	}
	req := new(access.Request)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.withReader(cmd, req, func(ctx context.Context, reader *access.Reader) error {
			open, err := reader.Approvals(ctx, *req)
			if err != nil {
				return err
			}
			return a.printApprovals(cmd, open...)
		})
	}
	return cmd
}

func (a *auditFlags) approvalGiveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "give ID",
		Short:   "Approve another person's request, for one use within its 15 minutes",
		Args:    cobra.ExactArgs(1),
		Example: `  e11y audit approval give "$id" --reason "checked with counsel"`,
	}
	req := new(access.Request)
	cmd.Flags().StringVar(&req.Purpose, "reason", "", reasonUsage)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return a.withReader(cmd, req, func(ctx context.Context, reader *access.Reader) error {
			given, err := reader.Approve(ctx, *req, args[0])
			if err != nil {
				return err
			}
			return a.printApprovals(cmd, given)
		})
	}
	return cmd
}

func (a *auditFlags) printApprovals(cmd *cobra.Command, approvals ...access.Approval) error {
	if a.json {
		return printEachJSON(cmd, approvals)
	}
	var rows [][]string
	for _, p := range approvals {
		action := string(p.Action)
		if p.Elevated {
			action += " of originals"
		}
		rows = append(rows, []string{
			p.ID, p.By, action, formatPairs(p.Query), formatPairs(p.Details),
			p.Purpose, p.Expires.Format(time.RFC3339), p.Approver,
		})
	}
	heading := []string{"ID", "BY", "ACTION", "RECORDS", "DETAILS", "PURPOSE", "EXPIRES", "APPROVER"}
	return printTable(cmd, heading, rows, "No request waits for approval.")
}
