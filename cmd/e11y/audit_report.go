package main

import (
	"cmp"
	"context"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/report"
	"github.com/e11y-go/e11y/internal/termtext"
)

func (a *auditFlags) reportCommand() *cobra.Command {
	return groupCommand("report", "Write a report as HTML, PDF, CSV or JSON",
		a.queryReportCommand(report.GDPR, "All that is recorded about one subject",
			"--subject u-17 --purpose subject-request --out u-17.pdf", "subject"),
		a.queryReportCommand(report.SOX, "A period's activity, exceptions and changes to controls",
			"--since 2026-01-01 --until 2026-04-01 --purpose audit --out q1.pdf", "since", "until"),
		a.queryReportCommand(report.HIPAA, "Who touched whose data, and who read this trail",
			"--subject p-88 --since 365d --purpose audit --out access.csv"),
		a.monthlyReportCommand(),
	)
}

// queryReportCommand returns the verb of a report on the records that the flags of a query choose.
func (a *auditFlags) queryReportCommand(kind report.Kind, short, exampleFlags string, required ...string) *cobra.Command {
	cmd := &cobra.Command{
		Use:     string(kind),
		Short:   short,
		Args:    cobra.NoArgs,
		Example: "  e11y audit report " + string(kind) + " " + exampleFlags,
	}
	var query queryFlags
	query.register(cmd)
	var flags reportFlags
	flags.register(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		q, err := query.parse()
		if err != nil {
			return err
		}
		if err := requireFlags(cmd, required...); err != nil {
			return err
		}
		return a.writeReport(cmd, &flags, kind, q)
	}
	return cmd
}

func (a *auditFlags) monthlyReportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     string(report.Monthly),
		Short:   "What was removed in a month, and who saw originals or re-identified someone",
		Args:    cobra.NoArgs,
		Example: "  e11y audit report monthly --month 2026-01 --purpose audit --out january.html",
	}
	month := cmd.Flags().String("month", "", "the `month`, as in 2026-01, in UTC (default this one so far)")
	var flags reportFlags
	flags.register(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		const layout = "2006-01"
		thisMonth := time.Now().UTC().Format(layout)
		start, err := time.Parse(layout, cmp.Or(*month, thisMonth))
		if err != nil {
			return usagef("--month must be as in 2026-01")
		}
		return a.writeReport(cmd, &flags, report.Monthly, audit.Query{Since: start})
	}
	return cmd
}

// reportFlags holds the flags that every kind of report has.
type reportFlags struct {
	req         *access.Request
	region      *string
	out         string
	format      string
	redacted    bool
	maxRows     int
	checkpoints []string // files
}

func (f *reportFlags) register(cmd *cobra.Command) {
	f.req = requestFlags(cmd)
	f.region = regionFlag(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.out, "out", "", outFileUsage)
	flags.StringVar(&f.format, "format", "", "html, pdf, csv or json (default by the file's ending, or else html)")
	flags.BoolVar(&f.redacted, "redacted", false, "redacted copies, rather than the originals")
	flags.IntVar(&f.maxRows, "max-rows", 10_000, "list no more than this many in a table; counts cover all")
	flags.StringArrayVar(&f.checkpoints, "checkpoint", nil, checkpointUsage)
	approvalFlag(cmd, &f.req.Approval)
}

func (f *reportFlags) options(cmd *cobra.Command) ([]report.Option, error) {
	opts := []report.Option{report.WithRegion(*f.region), report.WithMaxRows(f.maxRows)}
	for _, file := range f.checkpoints {
		trusted, err := parseFile(cmd, file, audit.ParseCheckpoints)
		if err != nil {
			return nil, err
		}
		opts = append(opts, report.WithTrusted(trusted...))
	}
	return opts, nil
}

// writeReport checks the flags, builds a report on the records that match q, and writes it.
func (a *auditFlags) writeReport(cmd *cobra.Command, f *reportFlags, kind report.Kind, q audit.Query) error {
	format, err := a.reportFormat(cmd, f.format, f.out)
	if err != nil {
		return err
	}
	if err := requireFlags(cmd, "purpose"); err != nil {
		return err
	}
	opts, err := f.options(cmd)
	if err != nil {
		return err
	}
	f.req.Elevated = !f.redacted

	return a.withReader(cmd, f.req, func(ctx context.Context, reader *access.Reader) error {
		// For a log that fails verification, Build returns an error and a report
		// that says so. That report is written too.
		var r *report.Report
		var buildErr error
		err := writeNewFile(cmd, f.out, func(w io.Writer) error {
			r, buildErr = report.Build(ctx, reader, *f.req, kind, q, opts...)
			if r == nil {
				return buildErr
			}
			if format == report.CSV && !isRegularFile(w) {
				return writeEscapedCSV(w, r)
			}
			return r.Write(w, format)
		})
		if err != nil {
			return err
		}
		if f.out != "" {
			if err := a.printReportWritten(cmd, f.out, r); err != nil {
				return err
			}
		}
		return buildErr
	})
}

// writeEscapedCSV writes a report for a pipe, which may end on a terminal. CSV has no escapes of its own.
func writeEscapedCSV(w io.Writer, r *report.Report) error {
	var csv strings.Builder
	if err := r.Write(&csv, report.CSV); err != nil {
		return err
	}
	_, err := io.WriteString(w, textBetweenBreaks.ReplaceAllStringFunc(csv.String(), func(text string) string {
		if text == "\r\n" {
			return text
		}
		return termtext.Escape(text)
	}))
	return err
}

// textBetweenBreaks matches all but tabs and line feeds. A carriage return is a match of its own, with any line feed after it.
var textBetweenBreaks = regexp.MustCompile(`\r\n?|[^\r\n\t]+`)

func isRegularFile(w io.Writer) bool {
	file, isFile := w.(*os.File)
	if !isFile {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode().IsRegular()
}

func (a *auditFlags) printReportWritten(cmd *cobra.Command, file string, r *report.Report) error {
	if a.json {
		return printJSON(cmd.OutOrStdout(), map[string]any{"file": file, "verification": r.Verification()})
	}
	printLinef(cmd, "Wrote %s. %s", file, r.Verification().Summary)
	return nil
}

// reportFormat returns the format that is named, or else the one that the file's ending or --json implies.
func (a *auditFlags) reportFormat(cmd *cobra.Command, name, file string) (report.Format, error) {
	formats := []report.Format{report.HTML, report.PDF, report.CSV, report.JSON}
	var format report.Format
	ending := report.Format(strings.ToLower(strings.TrimPrefix(filepath.Ext(file), ".")))
	switch {
	case name != "":
		format = report.Format(strings.ToLower(name))
	case slices.Contains(formats, ending):
		format = ending
	case a.json && file == "":
		format = report.JSON
	default:
		format = report.HTML
	}
	if !slices.Contains(formats, format) {
		return "", usagef("--format must be html, pdf, csv or json")
	}
	if file == "" && format != report.JSON && termtext.IsTerminal(cmd.OutOrStdout()) {
		return "", usagef("name a file with --out, or redirect the output")
	}
	return format, nil
}
