package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/termtext"
)

// verifyCommands returns the verbs that check a store, and deal with what the check finds.
func (a *auditFlags) verifyCommands() []*cobra.Command {
	return []*cobra.Command{a.verifyCommand(), a.repairCommand(), a.checkpointCommand(), a.unfreezeCommand()}
}

func (a *auditFlags) verifyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Check that nothing in the store was changed",
		Args:  cobra.NoArgs,
		Long: `Check every record of every tenant, and say what was and was not proven. It writes nothing.
The exit status is 1 if there is a problem.

A log whose newest records were cut off, or an old copy of it, is valid by itself.
Only a checkpoint that was kept outside the store shows that: pass it with --checkpoint.`,
		Example: "  e11y audit verify --store audit.db --keys keys.json --checkpoint kept.txt",
	}
	files := cmd.Flags().StringArray("checkpoint", nil, checkpointUsage)
	onlyNew := cmd.Flags().Bool("only-new", false, "read only the records after the newest of those checkpoints")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		bar := newProgressBar(cmd, "verifying")
		opts := []audit.VerifyOption{audit.WithProgress(bar.show)}
		if *onlyNew {
			if len(*files) == 0 {
				return usagef("--only-new needs --checkpoint")
			}
			opts = append(opts, audit.WithOnlyNew())
		}
		tenant, oneTenant := a.chosenTenant(cmd)
		if oneTenant {
			opts = append(opts, audit.WithTenant(tenant))
		}
		for _, file := range *files {
			trusted, err := parseFile(cmd, file, audit.ParseCheckpoints)
			if err != nil {
				return err
			}
			if oneTenant && !slices.ContainsFunc(trusted, func(c audit.Checkpoint) bool { return c.Tenant() == tenant }) {
				return fmt.Errorf("%s has no checkpoint of %s", file, tenantName(tenant))
			}
			opts = append(opts, audit.WithTrusted(trusted...))
		}

		return a.withLog(cmd, readOnly, func(ctx context.Context, log *audit.Log) error {
			report, err := log.Verify(ctx, opts...)
			bar.clear()
			switch {
			case err != nil && len(report.Problems) == 0: // the check could not be made
				return err
			case err == nil && oneTenant && len(report.Logs) == 0:
				return fmt.Errorf("the store has no log of %s", tenantName(tenant))
			}
			out := bufio.NewWriter(cmd.OutOrStdout())
			if a.json {
				err = errors.Join(err, printVerifyReportJSON(out, report))
			} else {
				printVerifyReport(out, cmd, report)
			}
			return errors.Join(err, out.Flush())
		})
	}
	return cmd
}

func printVerifyReportJSON(w io.Writer, report *audit.Report) error {
	// Empty lists are written as such, and not as null.
	return printJSON(w, struct {
		OK       bool              `json:"ok"`
		Intact   uint64            `json:"intact"`
		Logs     []audit.LogReport `json:"logs"`
		Problems []audit.Problem   `json:"problems"`
		Unlisted uint64            `json:"unlisted_problems,omitempty"`
	}{
		OK:       len(report.Problems) == 0,
		Intact:   report.Intact(),
		Logs:     append([]audit.LogReport{}, report.Logs...),
		Problems: append([]audit.Problem{}, report.Problems...),
		Unlisted: report.Unlisted,
	})
}

func printVerifyReport(w io.Writer, cmd *cobra.Command, report *audit.Report) {
	if len(report.Problems) > 0 {
		printProblems(w, report)
		if first := report.Problems[0]; !first.MissingKey {
			fmt.Fprintf(w, "\nTo rebuild what can be rebuilt:\n  %s\n", termtext.Escape(auditHint(cmd, first.Tenant, "repair")))
		}
		return
	}
	fmt.Fprintf(w, "%s intact.\n", countOf(report.Intact(), "record"))
	if len(report.Logs) == 0 {
		fmt.Fprintln(w, "The store has no log yet.")
	}
	for _, log := range report.Logs {
		printLogReport(w, log)
	}
	if i := slices.IndexFunc(report.Logs, func(log audit.LogReport) bool { return log.Trusted == 0 }); i >= 0 {
		fmt.Fprintf(w, "\nTo prove that too, keep what `%s` prints somewhere else, and pass it with --checkpoint.\n",
			termtext.Escape(auditHint(cmd, report.Logs[i].Tenant, "checkpoint")))
	}
}

func printProblems(w io.Writer, report *audit.Report) {
	fmt.Fprintf(w, "FAILED: %s.\n", countOf(uint64(len(report.Problems))+report.Unlisted, "problem"))
	for _, p := range report.Problems {
		fmt.Fprintln(w, " ", termtext.Escape(p.String()))
	}
	if report.Unlisted > 0 {
		fmt.Fprintf(w, "  and %d more\n", report.Unlisted)
	}
}

// printLogReport says what was and was not proven of one tenant's log.
func printLogReport(w io.Writer, log audit.LogReport) {
	fmt.Fprintf(w, "\nThe log of %s has %s.\n", termtext.Escape(tenantName(log.Tenant)), countOf(log.Size, "record"))
	if log.From <= log.Size {
		fmt.Fprintf(w, "  Proven:     from record %d to %d, none was changed, forged, reordered or taken out.\n",
			log.From, log.Size)
	}
	if log.Removed > 0 {
		fmt.Fprintf(w, "  Proven:     the %d that were erased, purged or archived are listed in signed records.\n", log.Removed)
	}
	if log.Trusted > 0 {
		claim := "the log still starts with the %s that the kept checkpoint covers"
		if log.From > 1 {
			claim = "the log's tree continues that of the %s which the kept checkpoint covers"
		}
		fmt.Fprintf(w, "  Proven:     "+claim+".\n", countOf(log.Trusted, "record"))
		fmt.Fprintln(w, "  Not proven: that no record written after that checkpoint was cut off the end.")
	} else {
		fmt.Fprintln(w, "  Not proven: that no record was cut off the end, and that this is no old copy.")
	}
	if log.From > 1 {
		fmt.Fprintf(w, "  Not read:   the content of records 1 to %d. Their rows were counted, and nothing more.\n", log.From-1)
	}
}

func (a *auditFlags) unfreezeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "unfreeze",
		Short:   "Allow purges and exports again after a failed verification froze them",
		Args:    cobra.NoArgs,
		Example: "  e11y audit unfreeze --reason 'record 41 was put back from a backup'",
	}
	reason := cmd.Flags().String("reason", "", reasonUsage)
	addYesFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *reason == "" {
			return usagef("say why, with --reason")
		}
		return a.withLog(cmd, mustExist, func(ctx context.Context, log *audit.Log) error {
			tenant := tenantName(event.TenantFrom(ctx))
			question := fmt.Sprintf("Allow purges, erasures and exports again in the log of %s?", tenant)
			if err := confirm(cmd, question); err != nil {
				return err
			}
			return log.Unfreeze(asOperator(ctx), *reason)
		})
	}
	return cmd
}
