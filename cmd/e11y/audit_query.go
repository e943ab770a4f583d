package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/termtext"
)

func (a *auditFlags) queryCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "query",
		Short: "Print the records that match, each verified and in clear, and record that you read them",
		Args:  cobra.NoArgs,
		Long: `Print the records that meet all of the conditions, oldest first: as a table, or with --json
as event lines, which "e11y audit import" reads. Each is verified, and shown in clear.
The log gets a record of the read, with your user name.`,
		Example: "  e11y audit query --name 'order.*' --actor u-17 --since 7d\n" +
			"  e11y audit query --resource order/o-1 --newest --limit 10 --json",
	}
	var query queryFlags
	query.register(cmd)
	req := requestFlags(cmd)
	req.Elevated = true
	reason := cmd.Flags().String("reason", "", "only records with this `reason`, to the letter")
	limit := cmd.Flags().Int("limit", 0, "print no more than `N` records (default every match)")
	newest := cmd.Flags().Bool("newest", false, "print the newest first")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		q, err := query.parse()
		if err != nil {
			return err
		}
		q.Reason = *reason
		q.Limit = *limit
		q.Newest = *newest
		if *limit < 0 {
			return usagef("--limit cannot be negative")
		}
		return a.withReader(cmd, req, func(ctx context.Context, reader *access.Reader) error {
			return a.printRecords(cmd, event.TenantFrom(ctx), reader.Query(ctx, *req, q))
		})
	}
	return cmd
}

// printRecords prints records as a table or as JSON lines, up to the first error.
func (a *auditFlags) printRecords(cmd *cobra.Command, tenant string, records iter.Seq2[*audit.Record, error]) error {
	out := bufio.NewWriter(cmd.OutOrStdout())
	table := newTable(out, "SEQ", "TIME", "NAME", "ACTOR", "SUBJECT", "RESOURCE", "OUTCOME", "ID")
	printOne := func(r *audit.Record) error {
		if a.json {
			return printJSON(out, r)
		}
		return table.row(recordCells(r)...)
	}

	for r, err := range records {
		if err == nil {
			err = printOne(r)
		}
		if err != nil {
			// The records before it are printed, and a failure to do so is reported instead.
			tableErr := table.flush()
			outErr := out.Flush()
			return cmp.Or(tableErr, outErr, err)
		}
	}
	if table.rows == 0 && !a.json {
		fmt.Fprintf(cmd.ErrOrStderr(), "No record of %s matches.\n", tenantName(tenant))
	}
	return errors.Join(table.flush(), out.Flush())
}

func recordCells(r *audit.Record) []string {
	return []string{
		strconv.FormatUint(r.Seq, 10),
		r.Time.Format(time.RFC3339),
		clipCell(r.Name),
		clipCell(actorOf(r)),
		clipCell(strings.Join(r.Subjects, ", ")),
		clipCell(resourcesOf(r)),
		clipCell(r.Outcome),
		r.ID,
	}
}

// clipCell keeps one long value from widening a whole column.
func clipCell(cell string) string {
	const maxWidth = 48
	if runes := []rune(cell); len(runes) > maxWidth {
		return string(runes[:maxWidth-1]) + "…"
	}
	return cell
}

func actorOf(r *audit.Record) string {
	actor := r.Event.Actor()
	text := cmp.Or(actor.ID, actor.Email)
	for by := actor.Impersonator; by != nil; by = by.Impersonator {
		text += " (by " + cmp.Or(by.ID, by.Email) + ")"
	}
	return text
}

func resourcesOf(r *audit.Record) string {
	var names []string
	for _, resource := range r.Resources {
		names = append(names, resource.Type+"/"+resource.ID)
	}
	return strings.Join(names, ", ")
}

func (a *auditFlags) showCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "show ID",
		Short:   "Print the record of one event, verified and in clear, and record that you read it",
		Args:    cobra.ExactArgs(1),
		Example: "  e11y audit show 019bb1c2-7c40-7d1e-9a3b-5f0e8c6d2a41",
	}
	req := requestFlags(cmd)
	req.Elevated = true
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return a.withReader(cmd, req, func(ctx context.Context, reader *access.Reader) error {
			r, err := reader.Get(ctx, *req, args[0])
			switch {
			case err != nil:
				return err
			case a.json:
				return printJSON(cmd.OutOrStdout(), r)
			}
			return printRecord(cmd.OutOrStdout(), r)
		})
	}
	return cmd
}

func printRecord(w io.Writer, r *audit.Record) error {
	var line bytes.Buffer
	if err := json.Indent(&line, r.Event.AppendJSON(nil), "", "  "); err != nil {
		return err
	}
	stored := r.Stored.Format(time.RFC3339Nano)
	if r.Imported {
		stored += ", by an import"
	}
	retention := ""
	if r.Retention > 0 {
		retention = "until " + r.Time.Add(r.Retention).Format(time.DateOnly) + ": " + r.RetentionReason
	}

	out := bufio.NewWriter(w)
	for _, row := range []property{
		{label: "Record", value: fmt.Sprintf("%d of %s, verified", r.Seq, tenantName(r.Tenant))},
		{label: "Stored", value: stored},
		{label: "Key", value: r.KeyID},
		{label: "PII policy", value: r.PolicyVersion},
		{label: "Retained", value: retention},
		{label: "Actor", value: actorOf(r)},
		{label: "Subjects", value: strings.Join(r.Subjects, ", ")},
		{label: "Resources", value: resourcesOf(r)},
		{label: "Outcome", value: r.Outcome},
		{label: "Reason", value: r.Reason},
	} {
		if row.value != "" {
			fmt.Fprintf(out, "%-12s%s\n", row.label, termtext.Escape(row.value))
		}
	}
	fmt.Fprintln(out)
	for text := range strings.SplitSeq(line.String(), "\n") {
		fmt.Fprintln(out, termtext.Escape(text))
	}
	return out.Flush()
}
