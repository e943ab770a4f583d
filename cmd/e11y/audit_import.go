package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/pii/rule"
	"github.com/e11y-go/e11y/internal/termtext"
	"github.com/e11y-go/e11y/internal/textfile"
)

func (a *auditFlags) importCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Store history from JSON lines, gzipped or not; - is standard input",
		Args:  cobra.ExactArgs(1),
		Long: "Store history from JSON lines, gzipped or not; - is standard input. Each line is an event's line, such as\n\n" +
			`  {"time":"2026-01-12T10:30:00Z","name":"order.paid","id":"e-1",` +
			`"actor":{"id":"u-17"},"payload":{"order_id":"o-1"}}` +
			"\n\nA line that is there already is skipped, so an import can be run again. The store is created if there is none.",
		Example: "  e11y audit import history.jsonl.gz --role user_id:subject --role order_id:resource=order",
	}
	dryRun := cmd.Flags().Bool("dry-run", false, "check and count the lines, and store nothing")
	roles := cmd.Flags().StringArray("role", nil, "give a field of each payload an e11y tag, as `PATH:TAG`; may be repeated")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		opts, err := parseRoles(*roles)
		if err != nil {
			return err
		}
		bar := newProgressBar(cmd, "importing")
		opts = append(opts, audit.WithRefusals(func(line int, err error) {
			bar.clear()
			a.printRefusal(cmd, line, err)
		}))
		mode := createIfMissing
		if *dryRun {
			opts = append(opts, audit.WithDryRun())
			mode = dryRunCreate
		}

		in, err := openInput(cmd, args[0])
		if err != nil {
			return err
		}
		defer in.Close() //nolint:errcheck // it was only read
		lines := &progressReader{Reader: in, bar: bar}
		if info, err := os.Stat(args[0]); err == nil {
			if info.IsDir() {
				return fmt.Errorf("%s is a directory; name a file of JSON lines", args[0])
			}
			lines.total = uint64(info.Size())
		}

		return a.withLog(cmd, mode, func(ctx context.Context, log *audit.Log) error {
			input, err := a.checkImportTenant(ctx, cmd, log, lines)
			if err != nil {
				return err
			}
			result, err := log.Import(ctx, input, opts...)
			bar.clear()
			if err == nil && result.Refused > 0 {
				err = fmt.Errorf("%s refused; correct the file and import it again", countOf(result.Refused, "line"))
			}
			return errors.Join(err, a.printImport(cmd.OutOrStdout(), result, *dryRun))
		})
	}
	return cmd
}

// checkImportTenant refuses an import that would start a log of the default tenant beside others, because
// neither the user nor the first line names a tenant. It returns a reader of the whole input.
func (a *auditFlags) checkImportTenant(ctx context.Context, cmd *cobra.Command, log *audit.Log, in io.Reader) (io.Reader, error) {
	if _, named := a.chosenTenant(cmd); named {
		return in, nil
	}
	noLogErr := requireLog(ctx, log, false)
	if noLogErr == nil {
		return in, nil
	}
	const maxPeeked = 4 * ledger.MaxImportLine
	var peeked bytes.Buffer
	var first struct{ Tenant string }
	for line, err := range textfile.Lines(io.TeeReader(io.LimitReader(in, maxPeeked), &peeked), ledger.MaxImportLine) {
		if err == nil && json.Unmarshal(line.Text, &first) == nil {
			break
		}
	}
	if first.Tenant == "" {
		return nil, fmt.Errorf("%w\nTo import into the default tenant's log all the same, give --tenant ''", noLogErr)
	}
	return io.MultiReader(&peeked, in), nil
}

// parseRoles returns the options for the values of --role, each PATH:TAG.
func parseRoles(values []string) ([]audit.ImportOption, error) {
	var opts []audit.ImportOption
	for _, value := range values {
		path, tag, _ := strings.Cut(value, ":")
		parsed, err := rule.ParseRoles(tag)
		setsEnvelope := slices.Contains(parsed.Roles, rule.Time) || slices.Contains(parsed.Roles, rule.Severity)
		if err != nil || path == "" || setsEnvelope {
			return nil, usagef("--role must be PATH:TAG, with the tag subject, resource=TYPE, outcome, reason or idempotency")
		}
		opts = append(opts, audit.WithRole(path, tag))
	}
	return opts, nil
}

// printRefusal says why a line was not imported.
func (a *auditFlags) printRefusal(cmd *cobra.Command, line int, cause error) {
	if !a.json {
		fmt.Fprintf(cmd.ErrOrStderr(), "line %d: %s\n", line, termtext.Escape(cause.Error()))
		return
	}
	// If this write fails, so will that of the summary, which reports it.
	_ = printJSON(cmd.OutOrStdout(), map[string]any{"line": line, "error": cause.Error()})
}

func (a *auditFlags) printImport(w io.Writer, result audit.ImportResult, dryRun bool) error {
	if a.json {
		return printJSON(w, struct {
			audit.ImportResult
			DryRun bool `json:"dry_run,omitempty"`
		}{ImportResult: result, DryRun: dryRun})
	}
	format := "%s imported, %d already there, %d refused.\n"
	if dryRun {
		format = "%s would be imported, %d already there, %d refused. Nothing was stored.\n"
	}
	_, err := fmt.Fprintf(w, format, countOf(result.Imported, "record"), result.Duplicates, result.Refused)
	return err
}
