package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/adapters"
	"github.com/e11y-go/e11y/adapters/console"
	"github.com/e11y-go/e11y/adapters/jsonl"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/event/pattern"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/termtext"
	"github.com/e11y-go/e11y/internal/textfile"
)

// tailFlags holds the flags of the tail verb.
type tailFlags struct {
	name     string
	severity string
	trace    string
	last     int
	all      bool
	noFollow bool
	asJSON   bool
}

func tailCommand() *cobra.Command {
	var f tailFlags
	cmd := &cobra.Command{
		Use:   "tail FILE",
		Short: "Follow a file of events, readably",
		Long: "Show the last events of a file of JSON lines, and then each new one, across rotations, until interrupted.\n" +
			`A FILE of "-" is standard input, all of which is shown. Lines that are no events are named on standard error.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	cmd.Flags().StringVar(&f.name, "name", "", "only events of this name or pattern, such as 'order.*'")
	cmd.Flags().StringVar(&f.severity, "severity", "", "only events of this severity or more")
	cmd.Flags().StringVar(&f.trace, "trace", "", "only events whose trace id starts with this")
	cmd.Flags().IntVarP(&f.last, "lines", "n", 50, "how many of the events that are there already to show")
	cmd.Flags().BoolVar(&f.all, "all", false, "show all that are there already")
	cmd.Flags().BoolVar(&f.noFollow, "no-follow", false, "stop at the end of the file")
	cmd.Flags().BoolVar(&f.asJSON, "json", false, "print the events' lines")
	return cmd
}

// filter returns a function that reports whether the flags choose an event.
func (f *tailFlags) filter() (func(*event.Event) bool, error) {
	names, err := pattern.Parse(f.name)
	if err != nil && f.name != "" {
		return nil, usagef("--name: %w", err)
	}
	var minSeverity event.Severity
	if minSeverity.UnmarshalText([]byte(f.severity)) != nil {
		return nil, usagef("--severity: %w", snapshot.ErrSeverity)
	}
	trace := strings.ToLower(f.trace)
	if len(trace) > 32 || strings.Trim(trace, "0123456789abcdef") != "" {
		return nil, usagef("--trace needs up to 32 hexadecimal digits")
	}
	if f.last < 0 {
		return nil, usagef("--lines cannot be negative")
	}
	return func(e *event.Event) bool {
		nameMatches := f.name == "" || names.Match(e.Name())
		return nameMatches && e.Severity() >= minSeverity && strings.HasPrefix(e.TraceID(), trace)
	}, nil
}

func (f *tailFlags) run(cmd *cobra.Command, path string) error {
	wanted, err := f.filter()
	if err != nil {
		return err
	}
	t := &tail{
		ctx:      cmd.Context(),
		out:      console.New(cmd.OutOrStdout()),
		last:     f.last,
		caughtUp: f.all || path == "-",
	}
	if f.asJSON {
		t.out = jsonl.New(termtext.JSONWriter(cmd.OutOrStdout()))
	}
	in := cmd.InOrStdin()
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		finished := strings.HasSuffix(path, ".gz") // nothing appends to a zipped file
		following := &follower{ctx: t.ctx, file: file, noFollow: f.noFollow || finished, atEnd: t.flush}
		defer following.close()
		in = following
	}
	if err := t.copy(in, wanted, cmd.ErrOrStderr()); err != nil && !errors.Is(err, context.Canceled) {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// A tail prints events. Until it first reaches the end of its input, it prints
// nothing and keeps only the last few.
type tail struct {
	ctx      context.Context
	out      adapters.Adapter
	last     int            // how many to keep
	pending  []*event.Event // not printed yet
	caughtUp bool           // each event is printed at once
}

// flush prints the pending events. From then on, none is held back.
func (t *tail) flush() error {
	pending := t.pending
	t.pending = nil
	t.caughtUp = true
	return t.out.Write(t.ctx, pending)
}

func (t *tail) copy(in io.Reader, wanted func(*event.Event) bool, stderr io.Writer) error {
	lines := lineReader{stderr: stderr}
	for line, err := range textfile.Lines(in, snapshot.MaxLine) {
		if err != nil && !errors.Is(err, textfile.ErrTooLong) {
			return err
		}
		e := lines.read(line, err)
		if e == nil || !wanted(e) {
			continue
		}
		addErr := t.add(e)
		if err := errors.Join(addErr, t.ctx.Err()); err != nil {
			return err
		}
	}
	flushErr := t.flush()
	return errors.Join(flushErr, lines.finalError())
}

func (t *tail) add(e *event.Event) error {
	t.pending = append(t.pending, e)
	if t.caughtUp {
		return t.flush()
	}
	if len(t.pending) > t.last {
		t.pending = t.pending[1:]
	}
	return nil
}

// maxSkipsShown keeps a file that holds no events from filling the screen.
const maxSkipsShown = 10

// A lineReader turns lines into events, and reports the lines that are not events.
type lineReader struct {
	stderr         io.Writer
	events         int
	skipped        int
	newerErr       error // of the first line of a newer format
	warnedEncoding bool  // of a line that is not UTF-8
}

// read returns the line's event, or nil. readErr is the error of reading the line.
func (r *lineReader) read(line textfile.Line, readErr error) *event.Event {
	if readErr != nil {
		r.skip(line.Number, readErr)
		return nil
	}
	e, err := event.Parse(line.Text)
	if err != nil {
		r.skip(line.Number, errors.Unwrap(err)) // without the package's name
		return nil
	}
	r.events++
	if !r.warnedEncoding && !utf8.Valid(line.Text) {
		r.warnedEncoding = true
		fmt.Fprintf(r.stderr, "e11y: line %d is not UTF-8; here and below, such bytes are shown as U+FFFD\n", line.Number)
	}
	return e
}

// skip counts a line that is not an event, and says why if it is among the first.
func (r *lineReader) skip(number int, cause error) {
	if r.newerErr == nil && errors.Is(cause, snapshot.ErrNewerFormat) {
		r.newerErr = fmt.Errorf("line %d: %w", number, cause)
	}
	r.skipped++
	if r.skipped <= maxSkipsShown {
		fmt.Fprintf(r.stderr, "e11y: skipped line %d: %s\n", number, termtext.Escape(cause.Error()))
	}
}

// finalError returns an error if the file is not one that this release can show.
func (r *lineReader) finalError() error {
	if r.skipped > maxSkipsShown {
		fmt.Fprintf(r.stderr, "e11y: skipped %s in all\n", countOf(r.skipped, "line"))
	}
	if r.newerErr != nil {
		return r.newerErr
	}
	if r.events == 0 && r.skipped > 0 {
		return errors.New(`none of its lines is an event, which is one JSON object with "time" and "name"`)
	}
	return nil
}
