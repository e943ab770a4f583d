package main

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/export"
	"github.com/e11y-go/e11y/internal/audit/ledger"
)

// A bundleWriter writes an export into a directory, as [export.Evidence] does.
type bundleWriter func(
	ctx context.Context, reader *access.Reader, req access.Request, dir string, opts ...export.Option,
) (*export.Manifest, error)

func regionFlag(cmd *cobra.Command) *string {
	return cmd.Flags().String("region", "", "where it goes, such as eu, if a profile asks")
}

// bundleFlags holds the flags of a verb that writes an export.
type bundleFlags struct {
	req    *access.Request
	region *string
	out    string
	format string
}

func (f *bundleFlags) register(cmd *cobra.Command) {
	f.req = requestFlags(cmd)
	f.region = regionFlag(cmd)
	cmd.Flags().StringVar(&f.out, "out", "", "the `directory` to write, which must be new or empty, or a new file NAME.zip")
	cmd.Flags().StringVar(&f.format, "format", "jsonl", "jsonl or csv")
	cmd.Flags().BoolVar(&f.req.Elevated, "elevated", false, "the originals, rather than redacted copies")
	approvalFlag(cmd, &f.req.Approval)
}

// writeBundle checks the flags, calls write, and prints what it wrote.
func (a *auditFlags) writeBundle(cmd *cobra.Command, f *bundleFlags, write bundleWriter) error {
	if err := requireFlags(cmd, "out", "purpose"); err != nil {
		return err
	}
	format := export.Format(strings.ToLower(f.format))
	if format != export.JSONL && format != export.CSV {
		return usagef("--format must be jsonl or csv")
	}
	return a.withReader(cmd, f.req, func(ctx context.Context, reader *access.Reader) error {
		bar := newProgressBar(cmd, "exporting")
		var m *export.Manifest
		err := writeDirOrZip(cmd, f.out, func(dir string) (err error) {
			m, err = write(ctx, reader, *f.req, dir,
				export.WithFormat(format), export.WithRegion(*f.region), export.WithProgress(bar.show))
			return err
		})
		bar.clear()
		if err != nil {
			return err
		}
		if a.json {
			return printJSON(cmd.OutOrStdout(), m)
		}
		printLinef(cmd, "Exported %s to %s, %s.", countOf(m.Records, "record"), f.out, describeLevel(m))
		if imports := ledger.Imports(m.Imported); imports.Records > 0 {
			printLinef(cmd, "Imported history: %d of them, imported %s.", imports.Records, imports.When(time.RFC3339))
		}
		printGaps(cmd, m)
		return nil
	})
}

// queryWriter returns the bundleWriter of the records that match q.
func queryWriter(q audit.Query) bundleWriter {
	return func(
		ctx context.Context, reader *access.Reader, req access.Request, dir string, opts ...export.Option,
	) (*export.Manifest, error) {
		return export.Write(ctx, reader, req, dir, q, opts...)
	}
}

func describeLevel(m *export.Manifest) string {
	if m.Elevated {
		return "as originals"
	}
	return "redacted"
}

// printGaps says which matching records an export lacks.
func printGaps(cmd *cobra.Command, m *export.Manifest) {
	gaps := ledger.Gaps{Archived: m.Archived, Erased: m.Erased, Undecided: m.Undecided, Purged: m.Purged}
	for _, gap := range describeGaps(gaps) {
		printLinef(cmd, "Not in it: %s", gap)
	}
}

func (a *auditFlags) exportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Write the records that match as a bundle that an outsider can verify",
		Args:  cobra.NoArgs,
		Example: "  e11y audit export --out q2 --purpose 'audit: second quarter' --name 'payment.*' " +
			"--since 2026-04-01 --until 2026-07-01",
	}
	var query queryFlags
	query.register(cmd)
	var bundle bundleFlags
	bundle.register(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		q, err := query.parse()
		if err != nil {
			return err
		}
		return a.writeBundle(cmd, &bundle, queryWriter(q))
	}
	return cmd
}

func (a *auditFlags) evidenceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "evidence",
		Short:   "Export the settings in force with the last 30 days of access, for an assessor",
		Args:    cobra.NoArgs,
		Example: "  e11y audit evidence --out evidence --purpose 'audit: SOC 2'",
	}
	var bundle bundleFlags
	bundle.register(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return a.writeBundle(cmd, &bundle, export.Evidence) }
	return cmd
}

func (a *auditFlags) verifyExportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "verify-export DIR",
		Short:   "Check an export, or its zip file, with the public keys alone: no store, no secret",
		Args:    cobra.ExactArgs(1),
		Example: `  e11y audit verify-export q2 --public-key public.txt`,
	}
	readPublic := publicKeyFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		public, err := readPublic()
		if err != nil {
			return err
		}
		result, err := verifyBundle(cmd.Context(), args[0], public)
		if err != nil {
			return err
		}
		if a.json {
			return printJSON(cmd.OutOrStdout(), struct {
				OK bool `json:"ok"`
				*export.Report
			}{OK: true, Report: result})
		}
		printExportReport(cmd, result)
		return nil
	}
	return cmd
}

func printExportReport(cmd *cobra.Command, r *export.Report) {
	m := r.Manifest
	printLinef(cmd, "The export is intact: %s of %s, %s.", countOf(m.Records, "record"), tenantName(m.Tenant), describeLevel(m))
	printLinef(cmd, "Made:       %s by %s, for %q", m.Created.Format(time.RFC3339), m.By, m.Purpose)
	printLinef(cmd, "Query:      %s, up to record %d", cmp.Or(formatPairs(m.Query), "everything"), m.Through)
	for _, sentence := range r.Proven {
		printLinef(cmd, "Proven:     %s", sentence)
	}
	for _, sentence := range r.NotProven {
		printLinef(cmd, "Not proven: %s", sentence)
	}
	printGaps(cmd, m)
}
