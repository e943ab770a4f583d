package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/event/pattern"
	"github.com/e11y-go/e11y/internal/pipeline/deadletter"
	"github.com/e11y-go/e11y/internal/termtext"
)

func dlqCommand() *cobra.Command {
	return groupCommand("dlq", "Look at dead letters, and remove them", dlqListCommand(), dlqShowCommand(), dlqPurgeCommand())
}

// letterFilter holds the flags that choose dead letters. The zero filter chooses all.
type letterFilter struct {
	adapter   string
	reason    string
	name      string // of the event, or a pattern
	id        string // of the event
	olderThan time.Duration
}

func (f *letterFilter) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.adapter, "adapter", "", "only the letters of this adapter")
	cmd.Flags().StringVar(&f.reason, "reason", "", "only those given up on for this reason, such as refused")
	cmd.Flags().StringVar(&f.name, "name", "", "only events of this name or pattern")
	cmd.Flags().StringVar(&f.id, "id", "", "only the event with this id")
	cmd.Flags().DurationVar(&f.olderThan, "older-than", 0, "only letters older than this, such as 48h")
}

// open returns the store in dir, and a function that reports whether f chooses a letter.
func (f *letterFilter) open(dir string) (*deadletter.Store, func(*deadletter.Letter) bool, error) {
	chosen, err := f.compile()
	if err != nil {
		return nil, nil, err
	}
	store, err := deadletter.Open(dir)
	return store, chosen, err
}

func (f *letterFilter) compile() (func(*deadletter.Letter) bool, error) {
	names, err := pattern.Parse(f.name)
	if err != nil && f.name != "" {
		return nil, usagef("--name: %w", err)
	}
	if f.olderThan < 0 {
		return nil, usagef("--older-than cannot be negative")
	}
	return func(l *deadletter.Letter) bool {
		switch {
		case f.adapter != "" && l.Adapter != f.adapter:
			return false
		case f.reason != "" && l.Reason != f.reason:
			return false
		case f.olderThan > 0 && time.Since(l.Time) < f.olderThan:
			return false
		case f.name == "" && f.id == "":
			return true // without parsing the event
		}
		e, err := event.Parse(l.Event)
		if err != nil {
			return false
		}
		nameMatches := f.name == "" || names.Match(e.Name())
		idMatches := f.id == "" || e.ID() == f.id
		return nameMatches && idMatches
	}, nil
}

// eachLetter calls show with each letter that f chooses and its index among them,
// and returns how many there were. Damaged lines are named on standard error.
func eachLetter(cmd *cobra.Command, dir string, f *letterFilter, show func(*deadletter.Letter, int) error) (int, error) {
	store, chosen, err := f.open(dir)
	if err != nil {
		return 0, err
	}
	count := 0
	for letter, err := range store.Letters() {
		switch {
		case errors.Is(err, deadletter.ErrDamaged):
			fmt.Fprintln(cmd.ErrOrStderr(), "e11y: skipped:", termtext.Escape(err.Error()))
		case err != nil:
			return count, err
		case chosen(&letter):
			showErr := show(&letter, count)
			if err := errors.Join(showErr, cmd.Context().Err()); err != nil {
				return count, err
			}
			count++
		}
	}
	return count, nil
}

func printLetterJSON(w io.Writer, l *deadletter.Letter) error {
	_, err := termtext.JSONWriter(w).Write(append(l.AppendJSON(nil), '\n'))
	return err
}

func dlqListCommand() *cobra.Command {
	var filter letterFilter
	cmd := &cobra.Command{
		Use:   "list DIR",
		Short: "List dead letters, oldest first",
		Args:  cobra.ExactArgs(1),
	}
	filter.register(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print each letter as one object, with its event")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		out := bufio.NewWriter(cmd.OutOrStdout())
		rows := newTable(out, "TIME", "ADAPTER", "REASON", "NAME", "ID")
		count, err := eachLetter(cmd, args[0], &filter, func(l *deadletter.Letter, _ int) error {
			if *asJSON {
				return printLetterJSON(out, l)
			}
			return printLetterRow(rows, l)
		})
		if count == 0 && err == nil && !*asJSON {
			fmt.Fprintln(out, "no dead letters")
		}
		return errors.Join(err, rows.flush(), out.Flush())
	}
	return cmd
}

func printLetterRow(rows *table, l *deadletter.Letter) error {
	name := "(unreadable)"
	id := ""
	if e, err := event.Parse(l.Event); err == nil {
		name = e.Name()
		id = e.ID()
	}
	return rows.row(l.Time.UTC().Format(time.RFC3339), l.Adapter, l.Reason, name, id)
}

func dlqShowCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "show DIR ID",
		Short: "Show an event's dead letters, one for each adapter",
		Args:  cobra.ExactArgs(2),
	}
	asJSON := cmd.Flags().Bool("json", false, "print each letter as one object")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if args[1] == "" {
			return usagef("the id is empty; `%s` prints the ids", commandLine("dlq", "list", args[0]))
		}
		count, err := eachLetter(cmd, args[0], &letterFilter{id: args[1]}, func(l *deadletter.Letter, index int) error {
			if *asJSON {
				return printLetterJSON(cmd.OutOrStdout(), l)
			}
			return printLetter(cmd.OutOrStdout(), l, index > 0)
		})
		if count == 0 && err == nil {
			return fmt.Errorf("no dead letter has the id %q", args[1])
		}
		return err
	}
	return cmd
}

func printLetter(w io.Writer, l *deadletter.Letter, blankLineFirst bool) error {
	var text bytes.Buffer
	if blankLineFirst {
		text.WriteByte('\n')
	}
	fmt.Fprintf(&text, "time:    %s\n", l.Time.UTC().Format(time.RFC3339))
	fmt.Fprintf(&text, "adapter: %s\n", termtext.Escape(l.Adapter))
	fmt.Fprintf(&text, "reason:  %s\n", termtext.Escape(l.Reason))
	if l.Error != "" {
		fmt.Fprintf(&text, "error:   %s\n", termtext.Escape(l.Error))
	}
	var indented bytes.Buffer
	if err := json.Indent(&indented, l.Event, "", "  "); err != nil {
		return err
	}
	for line := range strings.SplitSeq(indented.String(), "\n") {
		fmt.Fprintln(&text, termtext.Escape(line))
	}
	_, err := text.WriteTo(w)
	return err
}

func dlqPurgeCommand() *cobra.Command {
	var filter letterFilter
	cmd := &cobra.Command{
		Use:   "purge DIR",
		Short: "Remove dead letters for good, unsent",
		Args:  cobra.ExactArgs(1),
	}
	filter.register(cmd)
	all := cmd.Flags().Bool("all", false, "remove every letter")
	dryRun := cmd.Flags().Bool("dry-run", false, "count, and remove nothing")
	addYesFlag(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print the count as an object")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		hasFilter := filter != letterFilter{}
		if *all == hasFilter {
			return usagef("give either --all, or any of --adapter, --reason, --name, --id and --older-than")
		}
		// Reading first names the damaged lines.
		count, err := eachLetter(cmd, args[0], &filter, func(*deadletter.Letter, int) error { return nil })
		if err != nil {
			return err
		}
		if !*dryRun {
			if err := confirmPurge(cmd, args[0], count, *all); err != nil {
				return err
			}
			count, err = purgeLetters(cmd, args[0], &filter, *all)
			if err != nil {
				return err
			}
		}

		switch {
		case *asJSON:
			return printJSON(cmd.OutOrStdout(), struct {
				Removed int  `json:"removed"`
				DryRun  bool `json:"dry_run,omitempty"`
			}{Removed: count, DryRun: *dryRun})
		case *dryRun:
			_, err = fmt.Fprintln(cmd.OutOrStdout(), countOf(count, "dead letter"), "would be removed")
		default:
			_, err = fmt.Fprintln(cmd.OutOrStdout(), countOf(count, "dead letter"), "removed")
		}
		return err
	}
	return cmd
}

func confirmPurge(cmd *cobra.Command, dir string, count int, damagedToo bool) error {
	switch {
	case damagedToo:
		printNotef(cmd, "This removes %s from %s for good, unsent, and any damaged lines.", countOf(count, "dead letter"), dir)
	case count > 0:
		printNotef(cmd, "This removes %s from %s for good, unsent.", countOf(count, "dead letter"), dir)
	default:
		return nil
	}
	return confirm(cmd, "Remove them?")
}

func purgeLetters(cmd *cobra.Command, dir string, f *letterFilter, damagedToo bool) (int, error) {
	store, chosen, err := f.open(dir)
	if err != nil {
		return 0, err
	}
	return store.Remove(cmd.Context(), damagedToo, chosen)
}
