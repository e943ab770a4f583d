package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/internal/termtext"
)

// printTable writes rows as a table. If there are none, it writes ifEmpty to standard error.
func printTable(cmd *cobra.Command, heading []string, rows [][]string, ifEmpty string) error {
	if len(rows) == 0 {
		printNotef(cmd, "%s", ifEmpty)
		return nil
	}
	table := newTable(cmd.OutOrStdout(), heading...)
	for _, cells := range rows {
		if err := table.row(cells...); err != nil {
			return err
		}
	}
	return table.flush()
}

// printJSON writes value as one line.
func printJSON(w io.Writer, value any) error {
	encoder := json.NewEncoder(termtext.JSONWriter(w))
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

func printEachJSON[T any](cmd *cobra.Command, values []T) error {
	for _, value := range values {
		if err := printJSON(cmd.OutOrStdout(), value); err != nil {
			return err
		}
	}
	return nil
}

// printLinef prints a line, escaped so that text from the log or the user cannot act on the terminal.
func printLinef(cmd *cobra.Command, format string, args ...any) {
	fmt.Fprintln(cmd.OutOrStdout(), termtext.Escape(fmt.Sprintf(format, args...)))
}

// printNotef is printLinef for standard error, which leaves standard output to the verb's result.
func printNotef(cmd *cobra.Command, format string, args ...any) {
	fmt.Fprintln(cmd.ErrOrStderr(), termtext.Escape(fmt.Sprintf(format, args...)))
}

// A property is a labelled line of output, which is left out if its value is empty.
type property struct{ label, value string }

// countOf returns "1 record" or "37 records".
func countOf[N int | uint64](n N, noun string) string {
	return countWithPlural(n, noun, noun+"s")
}

func countWithPlural[N int | uint64](n N, singular, plural string) string {
	if n == 1 {
		return "1 " + singular
	}
	return strconv.FormatUint(uint64(n), 10) + " " + plural
}

// tenantName returns a tenant as a sentence names it.
func tenantName(tenant string) string {
	if tenant == "" {
		return "the default tenant"
	}
	return fmt.Sprintf("tenant %q", tenant)
}

// formatPairs returns "a=1, b=2".
func formatPairs(values map[string]string) string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(values)) {
		parts = append(parts, name+"="+values[name])
	}
	return strings.Join(parts, ", ")
}

// writeNewFile calls write with a new file that only its owner can read, or with
// standard output if name is empty. The file is removed if write fails.
func writeNewFile(cmd *cobra.Command, name string, write func(io.Writer) error) error {
	if name == "" {
		return write(cmd.OutOrStdout())
	}
	file, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	writeErr := write(file)
	if err := errors.Join(writeErr, file.Close()); err != nil {
		return errors.Join(err, os.Remove(name))
	}
	return nil
}
