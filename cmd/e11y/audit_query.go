package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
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
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/event/eventconv"
	"github.com/e11y-go/e11y/internal/termtext"
)

func (a *auditFlags) queryCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "query",
		Short: "Print the records that match, each verified and in clear, and record that you read them",
		Args:  cobra.NoArgs,
		Long: `Print the records that meet all of the conditions, oldest first: as a table, or with --json
as event lines, which "e11y audit import" reads. Each is verified, and shown in clear.
The log gets a record of the read, with your user name. Standard error says how many records
could not be shown because they were archived, erased or purged.`,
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
		req.Principal = access.Operator()
		return a.withLog(cmd, mustExist, func(ctx context.Context, log *audit.Log) error {
			return explainRequestError(ctx, cmd, a.query(ctx, cmd, log, *req, q))
		})
	}
	return cmd
}

// query prints the records that match q, and then how many it could not show.
func (a *auditFlags) query(ctx context.Context, cmd *cobra.Command, log *audit.Log, req access.Request, q audit.Query) error {
	reader, err := access.New(log)
	if err != nil {
		return err
	}
	count, lastSeq, err := a.printRecords(cmd, reader.Query(ctx, req, q))
	if err != nil {
		return err
	}

	searched := ledger.Query{
		Name:     q.Name,
		Since:    q.Since,
		Until:    q.Until,
		Actor:    q.Actor,
		Subject:  q.Subject,
		Outcome:  q.Outcome,
		Reason:   q.Reason,
		Resource: ledger.Resource(q.Resource),
		Payload:  q.Payload,
		Removed:  true,
	}
	// What lies beyond the limit would not have been shown anyway.
	if count == q.Limit && q.Newest {
		searched.First = lastSeq
	} else if count == q.Limit {
		searched.Last = lastSeq
	}
	var gaps ledger.Gaps
	tenant := event.TenantFrom(ctx)
	err = ledgerOf(log).View(ctx, tenant, func(v *ledger.View) (err error) {
		gaps, err = v.Gaps(searched)
		return err
	})
	if err != nil {
		return fmt.Errorf("counting the records that were removed: %w", err)
	}
	if count == 0 && !a.json && gaps.Archived+gaps.Erased+gaps.Undecided == 0 {
		printNotef(cmd, "No record of %s matches.", tenantName(tenant))
	}
	for _, gap := range describeGaps(gaps) {
		printNotef(cmd, "Not shown: %s", gap)
	}
	return nil
}

// describeGaps returns a sentence for each kind of removed record that an answer lacks.
func describeGaps(gaps ledger.Gaps) (sentences []string) {
	add := func(n uint64, what string) {
		if n > 0 {
			sentences = append(sentences, countOf(n, "record")+" that "+what)
		}
	}
	add(gaps.Erased, "matched and had been erased.")
	add(gaps.Archived, "matched and had been moved to an archive; see `e11y audit restore --help`.")
	add(gaps.Undecided, "had been erased or archived, and may have matched.")
	add(gaps.Purged, "had been purged, and may have matched.")
	return sentences
}

// printRecords prints records as a table or as JSON lines, up to the first error. It returns
// how many it printed, and the number of the last.
func (a *auditFlags) printRecords(
	cmd *cobra.Command, records iter.Seq2[*audit.Record, error],
) (count int, lastSeq uint64, err error) {
	out := bufio.NewWriter(cmd.OutOrStdout())
	table := newTable(out, "SEQ", "TIME", "NAME", "ACTOR", "SUBJECT", "RESOURCE", "OUTCOME", "ID")
	var imports ledger.Imports
	for r, readErr := range records {
		switch {
		case readErr != nil:
			err = readErr
		case a.json:
			err = printRecordJSON(out, r)
		default:
			err = table.row(recordCells(r)...)
		}
		if err != nil {
			break
		}
		count++
		lastSeq = r.Seq
		if r.Imported {
			imports.Add(r.Stored)
		}
	}
	// The records before an error are printed, and a failure to do so must not hide it.
	tableErr := table.flush()
	outErr := out.Flush()
	if imports.Records > 0 && !a.json {
		printNotef(cmd, "Imported history: %d of them, imported %s. Their times are as that gave them; --json marks each.",
			imports.Records, imports.When(time.RFC3339))
	}
	return count, lastSeq, cmp.Or(err, tableErr, outErr)
}

// printRecordJSON prints a record's line, which for imported history says when it was imported.
func printRecordJSON(w io.Writer, r *audit.Record) error {
	if !r.Imported {
		return printJSON(w, r)
	}
	roles := ledger.Roles{Subjects: r.Subjects, Outcome: r.Outcome, Reason: r.Reason}
	for _, resource := range r.Resources {
		roles.Resources = append(roles.Resources, ledger.Resource(resource))
	}
	line := ledger.AppendImportedLine(nil, eventconv.Unwrap(r.Event), &roles, r.Stored)
	return printJSON(w, json.RawMessage(line))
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
				return printRecordJSON(cmd.OutOrStdout(), r)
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
		stored += ", by an import: it is imported history, and its time is as that gave it"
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
