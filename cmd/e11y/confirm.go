package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/internal/termtext"
)

var errNotConfirmed = errors.New("not confirmed, so nothing was changed")

// addYesFlag adds --yes, for [confirm].
func addYesFlag(cmd *cobra.Command) {
	cmd.Flags().Bool("yes", false, "do not ask first; it only asks on a terminal")
}

// willAsk reports whether [confirm] would ask. A verb can skip a costly preview if not.
func willAsk(cmd *cobra.Command) bool {
	yes, _ := cmd.Flags().GetBool("yes") // a verb without the flag always asks
	return !yes && isTerminal(cmd.InOrStdin()) && isTerminal(cmd.ErrOrStderr())
}

// confirm asks a question on standard error, and returns an error unless the answer is yes. The question may
// start with lines that say what will happen. With --yes, or without a terminal, it prints nothing and returns nil.
func confirm(cmd *cobra.Command, question string) error {
	if !willAsk(cmd) {
		return nil
	}
	lines := strings.Split(question, "\n")
	for i, line := range lines {
		lines[i] = termtext.Escape(line)
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "%s [y/N] ", strings.Join(lines, "\n"))

	// A read from a terminal cannot be cancelled, so an interrupt leaves it behind.
	answers := make(chan string, 1)
	go func() { answers <- readAnswer(cmd.InOrStdin()) }()
	select {
	case answer := <-answers:
		if answer == "y" || answer == "yes" {
			return nil
		}
	case <-cmd.Context().Done():
		fmt.Fprintln(cmd.ErrOrStderr())
	}
	return errNotConfirmed
}

// readAnswer returns one line in lower case, or "" if there is no whole line.
func readAnswer(in io.Reader) string {
	line, err := bufio.NewReader(in).ReadSlice('\n')
	if err != nil {
		return ""
	}
	return strings.ToLower(strings.TrimSpace(string(line)))
}

// isTerminal reports whether a person is at the other end of a standard stream. A test's stream says so itself.
func isTerminal(stream any) bool {
	if fake, ok := stream.(interface{ isTerminal() bool }); ok {
		return fake.isTerminal()
	}
	file, ok := stream.(io.Writer)
	return ok && termtext.IsTerminal(file)
}
