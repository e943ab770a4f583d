package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/textfile"
)

// maxFileSize bounds a file that is read whole.
const maxFileSize = 256 << 20

// openInput opens a file, or standard input for "-".
func openInput(cmd *cobra.Command, name string) (io.ReadCloser, error) {
	if name == "-" {
		return io.NopCloser(cmd.InOrStdin()), nil
	}
	return os.Open(name)
}

// parseFile reads a small file, or standard input, and parses it.
func parseFile[T any](cmd *cobra.Command, name string, parse func([]byte) (T, error)) (T, error) {
	var zero T
	in, err := openInput(cmd, name)
	if err != nil {
		return zero, err
	}
	text, err := io.ReadAll(io.LimitReader(in, maxFileSize+1))
	if err := errors.Join(err, in.Close()); err != nil {
		return zero, fmt.Errorf("%s: %w", name, err)
	}
	if len(text) > maxFileSize {
		return zero, fmt.Errorf("%s: it is longer than %d bytes", name, maxFileSize)
	}
	parsed, err := parse(text)
	if err != nil {
		return zero, fmt.Errorf("%s: %w", name, err)
	}
	return parsed, nil
}

// eachValue calls do with each of values, or if there are none with each line of standard input.
func eachValue(cmd *cobra.Command, values []string, do func(string) error) error {
	if len(values) == 0 {
		return eachInputLine(cmd, do)
	}
	for _, value := range values {
		if err := cmd.Context().Err(); err != nil {
			return err
		}
		if err := do(value); err != nil {
			return err
		}
	}
	return nil
}

// eachInputLine calls do with each line of standard input that is not blank. There must be one.
func eachInputLine(cmd *cobra.Command, do func(string) error) error {
	empty := true
	for line, err := range textfile.Lines(cmd.InOrStdin(), snapshot.MaxSize) {
		empty = false
		if err != nil {
			return fmt.Errorf("line %d: %w", line.Number, err)
		}
		if err := cmd.Context().Err(); err != nil {
			return fmt.Errorf("line %d: %w", line.Number, err)
		}
		if err := do(string(line.Text)); err != nil {
			return fmt.Errorf("line %d: %w", line.Number, err)
		}
	}
	if empty {
		return usagef("a value is missing; give it as an argument or on standard input")
	}
	return nil
}
