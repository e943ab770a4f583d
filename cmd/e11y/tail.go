package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/adapters"
	"github.com/e11y-go/e11y/adapters/console"
	"github.com/e11y-go/e11y/adapters/jsonl"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/pattern"
	"github.com/e11y-go/e11y/internal/snapshot"
	"github.com/e11y-go/e11y/internal/termtext"
	"github.com/e11y-go/e11y/internal/textfile"
)

type tailFlags struct {
	name, severity, trace string
	last                  int
	all, noFollow, asJSON bool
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

func (f *tailFlags) filter() (func(*event.Event) bool, error) {
	names, err := pattern.Parse(f.name)
	if err != nil && f.name != "" {
		return nil, usagef("--name: %w", err)
	}
	var least event.Severity
	if least.UnmarshalText([]byte(f.severity)) != nil {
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
		return (f.name == "" || names.Match(e.Name())) && e.Severity() >= least && strings.HasPrefix(e.TraceID(), trace)
	}, nil
}

func (f *tailFlags) run(cmd *cobra.Command, path string) error {
	wanted, err := f.filter()
	if err != nil {
		return err
	}
	t := &tail{ctx: cmd.Context(), out: console.New(cmd.OutOrStdout()), last: f.last, caughtUp: f.all || path == "-"}
	if f.asJSON {
		t.out = jsonl.New(cmd.OutOrStdout())
	}
	in := cmd.InOrStdin()
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		// A zipped file is a finished one.
		following := &follower{ctx: t.ctx, file: file, once: f.noFollow || strings.HasSuffix(path, ".gz"), atEnd: t.catchUp}
		defer following.close()
		in = following
	}
	if err := t.copy(in, wanted, cmd.ErrOrStderr()); err != nil && !errors.Is(err, context.Canceled) {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// A tail prints events, but holds back the last few until it has reached the end once.
type tail struct {
	ctx      context.Context
	out      adapters.Adapter
	last     int
	held     []*event.Event
	caughtUp bool
}

func (t *tail) catchUp() error {
	held := t.held
	t.held, t.caughtUp = nil, true
	return t.out.Write(t.ctx, held)
}

func (t *tail) copy(in io.Reader, wanted func(*event.Event) bool, stderr io.Writer) error {
	const mostNamed = 10
	var events, others int
	for line, err := range textfile.Lines(in, snapshot.MaxLine) {
		var e *event.Event
		switch {
		case err == nil:
			e, err = event.Parse(line.Text)
		case !errors.Is(err, textfile.ErrTooLong):
			return err
		}
		if err != nil {
			if others++; others <= mostNamed {
				fmt.Fprintf(stderr, "e11y: skipped line %d: %s\n", line.Number, termtext.Escape(strings.TrimPrefix(err.Error(), "event: ")))
			}
			continue
		}
		if events++; !wanted(e) {
			continue
		}
		if t.held = append(t.held, e); t.caughtUp {
			err = t.catchUp()
		} else if len(t.held) > t.last {
			t.held = t.held[1:]
		}
		if err := errors.Join(err, t.ctx.Err()); err != nil {
			return err
		}
	}
	if others > mostNamed {
		fmt.Fprintf(stderr, "e11y: skipped %s in all\n", counted(others, "line"))
	}
	if events == 0 && others > 0 {
		return errors.New("none of its lines is an event")
	}
	return t.catchUp()
}
