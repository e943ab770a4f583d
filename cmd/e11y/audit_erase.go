package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/termtext"
)

// subjectFlags adds the flags that name a subject, and returns the request that they fill in.
func subjectFlags(cmd *cobra.Command) *retention.Request {
	r := new(retention.Request)
	cmd.Flags().StringVar(&r.Subject, "subject", "", "the `id` of whose data it is, to the letter")
	cmd.Flags().StringVar(&r.Reason, "reason", "", reasonUsage)
	cmd.Flags().BoolVar(&r.AsActor, "as-actor", false, "also the records in which they are the actor")
	return r
}

func (a *auditFlags) eraseCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "erase",
		Short: "Destroy a subject's records for good, and print the signed proof",
		Args:  cobra.NoArgs,
		Long: "Destroy a subject's records for good, in the store and in its archives, with their vault entries\n" +
			"and dead letters. What is under a hold or a legal minimum is kept, and listed.",
		Example: "  e11y audit erase --subject u-17 --reason 'request 4411' --dead-letters /var/lib/shop/dead",
	}
	request := subjectFlags(cmd)
	cmd.Flags().String("grace", "", "put it off until the first \"retention run\" after this `period`, such as 30d")
	dryRun := cmd.Flags().Bool("dry-run", false, "say what would go and what would stay, and change nothing")
	addYesFlag(cmd)
	var places managerFlags
	places.registerArchives(cmd)
	places.registerDeadLetters(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		flagsErr := requireFlags(cmd, "subject", "reason")
		grace, graceErr := periodFlag(cmd, "grace")
		if err := errors.Join(flagsErr, graceErr); err != nil {
			return err
		}
		request.Grace = retention.Period(grace)
		if *dryRun {
			return a.previewErasure(cmd, &places, *request)
		}
		return a.withLog(cmd, mustExist, func(ctx context.Context, log *audit.Log) error {
			m, err := places.manager(ctx, log)
			if err != nil {
				return err
			}
			if err := confirmErasure(ctx, cmd, m, *request); err != nil {
				return err
			}
			return a.erase(asOperator(ctx), cmd, m, *request)
		})
	}
	return cmd
}

// confirmErasure says what a request would destroy and keep, and asks whether to go on.
func confirmErasure(ctx context.Context, cmd *cobra.Command, m *retention.Manager, r retention.Request) error {
	e, err := m.Erase(ctx, r, retention.WithDryRun())
	if err != nil {
		return invalidAsUsage(err)
	}
	when := "for good"
	if r.Grace > 0 {
		when = "for good after " + e.Due.Format(time.RFC3339)
	}
	printNotef(cmd, "This destroys %s of %s %s, with %s.",
		countOf(e.Erased, "record"), tenantName(e.Tenant), when, describeCopies(e))
	for _, k := range e.Kept {
		printNotef(cmd, "  It keeps %s", describeKept(k))
	}
	return confirm(cmd, "Erase them?")
}

// erase carries out a request, and prints the result with its proof.
func (a *auditFlags) erase(ctx context.Context, cmd *cobra.Command, m *retention.Manager, r retention.Request) error {
	e, err := m.Erase(ctx, r)
	if err != nil && e.ID != "" { // it has begun
		return fmt.Errorf("%w\nRun the same command again to finish it", err)
	}
	if err != nil {
		return invalidAsUsage(err)
	}

	out := cmd.OutOrStdout()
	if a.json {
		return printJSON(out, e)
	}
	printErasure(cmd, e)
	if e.Proof == "" {
		return nil
	}
	fmt.Fprintln(out)
	printLinef(cmd, "The signed proof, which `%s` prints again:", auditHint(cmd, e.Tenant, "erasure", "proof", e.ID))
	fmt.Fprintln(out)
	_, err = fmt.Fprint(out, e.Proof)
	return err
}

func (a *auditFlags) previewErasure(cmd *cobra.Command, places *managerFlags, r retention.Request) error {
	return a.withLog(cmd, readOnly, func(ctx context.Context, log *audit.Log) error {
		m, err := places.manager(ctx, log)
		if err != nil {
			return err
		}
		e, err := m.Erase(ctx, r, retention.WithDryRun())
		if err != nil {
			return invalidAsUsage(err)
		}
		if a.json {
			return printJSON(cmd.OutOrStdout(), e)
		}
		printLinef(cmd, "An erasure would destroy %s of %s. Nothing was changed.",
			countOf(e.Erased, "record"), tenantName(e.Tenant))
		printLinef(cmd, "  With them:   %s", describeCopies(e))
		printKept(cmd, e.Kept)
		printNotReached(cmd, e)
		return nil
	})
}

func printErasure(cmd *cobra.Command, e retention.Erasure) {
	if e.State != retention.Done {
		printLinef(cmd, "Erasure %s is %s. The first `%s` after %s carries out a pending one.",
			e.ID, e.State, auditHint(cmd, e.Tenant, "retention", "run"), e.Due.Format(time.RFC3339))
		return
	}
	printLinef(cmd, "Erased %s of %s, with %s.", countOf(e.Erased, "record"), tenantName(e.Tenant), describeCopies(e))
	if e.Erased == 0 && len(e.Kept) == 0 {
		printLinef(cmd, "  No record names that subject. It must be spelled as the events spell it, in the right tenant.")
	}
	for _, k := range e.Kept {
		if k.Hold == "" {
			printKept(cmd, []retention.Kept{k})
		} else { // standard output is saved as the proof, and given to the subject
			printNotef(cmd, "  Kept:        %s", describeKept(k))
		}
	}
	printNotReached(cmd, e)
}

// describeCopies says what an erasure destroys besides records.
func describeCopies(e retention.Erasure) string {
	return countWithPlural(e.VaultEntries, "vault entry", "vault entries") + " and " + countOf(e.DeadLetters, "dead letter")
}

func printNotReached(cmd *cobra.Command, e retention.Erasure) {
	for _, place := range e.NotReached {
		printLinef(cmd, "  Not reached: %s", place)
	}
}

func printKept(cmd *cobra.Command, kept []retention.Kept) {
	for _, k := range kept {
		printLinef(cmd, "  Kept:        %s", describeKept(k))
	}
}

func describeKept(k retention.Kept) string {
	text := k.Why
	if k.Records > 0 {
		text = countOf(k.Records, "record") + ": " + text
	}
	if k.Hold != "" {
		text += " (hold " + k.Hold + ")"
	} else if !k.Until.IsZero() {
		text += " (until " + k.Until.Format(time.DateOnly) + ")"
	}
	return text
}

func (a *auditFlags) erasureCommand() *cobra.Command {
	return groupCommand("erasure", "List erasures, cancel one in its grace period, or print one's proof",
		a.erasureListCommand(), a.erasureCancelCommand(), a.erasureProofCommand())
}

func (a *auditFlags) erasureListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list",
		Short: "Print every erasure that was asked for",
		Args:  cobra.NoArgs,
	}
	subject := cmd.Flags().String("subject", "", "only those of the subject with this `id`")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.withManager(cmd, readOnly, func(ctx context.Context, m *retention.Manager) error {
			erasures, err := m.Erasures(ctx)
			if err != nil {
				return err
			}
			if cmd.Flags().Changed("subject") {
				tag := m.SubjectTag(ctx, *subject)
				erasures = slices.DeleteFunc(erasures, func(e retention.Erasure) bool { return e.SubjectTag != tag })
			}
			if a.json {
				return printEachJSON(cmd, erasures)
			}
			return printErasureTable(cmd, event.TenantFrom(ctx), erasures)
		})
	}
	return cmd
}

func printErasureTable(cmd *cobra.Command, tenant string, erasures []retention.Erasure) error {
	var rows [][]string
	for _, e := range erasures {
		kept := 0
		for _, k := range e.Kept {
			kept += k.Records
		}
		rows = append(rows, []string{
			e.ID, string(e.State), e.Due.Format(time.RFC3339),
			strconv.Itoa(e.Erased), strconv.Itoa(kept), e.Requested.By, e.Requested.Reason,
		})
	}
	heading := []string{"ID", "STATE", "DUE", "ERASED", "KEPT", "BY", "REASON"}
	return printTable(cmd, heading, rows, "No erasure of "+tenantName(tenant)+" matches.")
}

func (a *auditFlags) erasureCancelCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "cancel ID",
		Short:   "Withdraw an erasure that is in its grace period",
		Args:    cobra.ExactArgs(1),
		Example: `  e11y audit erasure cancel "$id" --reason "the request was withdrawn"`,
	}
	reason := reasonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := requireFlags(cmd, "reason"); err != nil {
			return err
		}
		return a.withManager(cmd, mustExist, func(ctx context.Context, m *retention.Manager) error {
			id := args[0]
			if err := m.CancelErasure(ctx, id, *reason); err != nil {
				return err
			}
			if !a.json {
				printLinef(cmd, "Cancelled erasure %s.", id)
				return nil
			}
			erasures, err := m.Erasures(ctx)
			if err != nil {
				return err
			}
			cancelled := slices.DeleteFunc(erasures, func(e retention.Erasure) bool { return e.ID != id })
			return printEachJSON(cmd, cancelled)
		})
	}
	return cmd
}

func (a *auditFlags) erasureProofCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "proof ID",
		Short: "Print the signed proof of an erasure",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return a.withManager(cmd, readOnly, func(ctx context.Context, m *retention.Manager) error {
				return a.printErasureProof(ctx, cmd, m, args[0])
			})
		},
	}
}

func (a *auditFlags) printErasureProof(ctx context.Context, cmd *cobra.Command, m *retention.Manager, id string) error {
	erasures, err := m.Erasures(ctx)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(erasures, func(e retention.Erasure) bool { return e.ID == id })
	if i < 0 {
		return fmt.Errorf("%s has no erasure with that id", tenantName(event.TenantFrom(ctx)))
	}
	e := erasures[i]
	if e.State != retention.Done {
		return fmt.Errorf("that erasure is %s, so it has no proof", e.State)
	}
	if a.json {
		return printJSON(cmd.OutOrStdout(), e)
	}
	_, err = fmt.Fprint(cmd.OutOrStdout(), e.Proof)
	return err
}

func (a *auditFlags) verifyErasureCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "verify-erasure FILE",
		Short:   "Check an erasure's proof with the public keys alone",
		Args:    cobra.ExactArgs(1),
		Example: `  e11y audit verify-erasure proof.txt --public-key public.txt`,
	}
	readPublic := publicKeyFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		public, err := readPublic()
		if err != nil {
			return err
		}
		e, err := parseFile(cmd, args[0], func(text []byte) (retention.Erasure, error) {
			return retention.VerifyErasure(text, public)
		})
		if err != nil {
			return err
		}
		if a.json {
			return printJSON(cmd.OutOrStdout(), struct {
				OK bool `json:"ok"`
				retention.Erasure
			}{OK: true, Erasure: e})
		}
		printLinef(cmd, "Proven: the keyring's holder states that erasure %s, of the subject tagged %s, ended at %s.",
			e.ID, e.SubjectTag, e.Ended.At.Format(time.RFC3339))
		printErasure(cmd, e)
		return nil
	}
	return cmd
}

func (a *auditFlags) exportSubjectCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "export-subject",
		Short:   "Write all of a subject's records as one JSON document, in clear",
		Args:    cobra.NoArgs,
		Example: "  e11y audit export-subject --subject u-17 --reason 'request 4410' --out u-17.json",
	}
	request := subjectFlags(cmd)
	out := cmd.Flags().String("out", "", outFileUsage)
	var places managerFlags
	places.registerArchives(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := requireFlags(cmd, "subject", "reason"); err != nil {
			return err
		}
		return a.withLog(cmd, mustExist, func(ctx context.Context, log *audit.Log) error {
			m, err := places.manager(ctx, log)
			if err != nil {
				return err
			}
			var n int
			err = writeNewFile(cmd, *out, func(w io.Writer) (err error) {
				n, err = m.ExportSubject(asOperator(ctx), termtext.JSONWriter(w), *request)
				return err
			})
			if err != nil {
				return invalidAsUsage(err)
			}
			if *out == "" {
				return nil // standard output holds the document alone
			}
			if a.json {
				return printJSON(cmd.OutOrStdout(), map[string]any{"file": *out, "records": n})
			}
			printLinef(cmd, "Wrote %s to %s.", countOf(n, "record"), *out)
			return nil
		})
	}
	return cmd
}
