// Command e11y works with what the e11y library stores: keyrings, audit logs,
// dead letters and event files. Run "e11y help" for its verbs.
//
// It exits with 0 if all is well, 1 if the check or the work failed, and 2 if
// it was called wrongly.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/internal/termtext"
)

const (
	exitFailed = 1
	exitUsage  = 2
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// The first signal asks the verb to stop; a second one ends the process.
	context.AfterFunc(ctx, stop)
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

func rootCommand() *cobra.Command {
	cmd := groupCommand("e11y", "Work with e11y's keyrings, audit logs, dead letters and event files",
		keysCommand(), auditCommand(), serveCommand(), dlqCommand(), tailCommand(), redactCommand(), piiCommand())
	cmd.Version = version()
	cmd.Flags().Bool("version", false, "print the release of e11y that this is")
	cmd.SetVersionTemplate("e11y {{.Version}}\n")
	return cmd
}

// version returns what the Go command noted at the build: a release, or a commit of a checkout.
func version() string {
	release := "(unknown)"
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		release = info.Main.Version
	}
	return fmt.Sprintf("%s %s %s/%s", release, runtime.Version(), runtime.GOOS, runtime.GOARCH)
}

// run carries out one command line and returns the exit status.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := rootCommand()
	root.SilenceErrors = true
	root.SilenceUsage = true
	root.SetArgs(append([]string{}, args...)) // cobra takes nil to mean os.Args
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error { return checkGivenFlags(cmd, args) }

	// Whatever cobra refuses before a verb starts is wrong usage.
	started := false
	markStart(root, &started)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	printError(stderr, err)
	if _, isUsage := errors.AsType[usageError](err); started && !isUsage {
		return exitFailed
	}
	fmt.Fprintf(stderr, "Run '%s --help' for usage.\n", cmd.CommandPath())
	return exitUsage
}

// printError prints err after the command's name, safely for a terminal.
func printError(w io.Writer, err error) {
	// The root package has the same name, and starts its own errors with it. The
	// names of other packages, such as "audit: ", are kept.
	text := "e11y: " + strings.TrimPrefix(err.Error(), "e11y: ")
	for line := range strings.Lines(text) {
		line = strings.TrimSuffix(line, "\n")
		line = strings.ReplaceAll(line, "\t", "  ")
		fmt.Fprintln(w, termtext.Escape(line))
	}
}

// markStart makes cmd and every command below it set *started when it runs.
func markStart(cmd *cobra.Command, started *bool) {
	if verb := cmd.RunE; verb != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			return verb(cmd, args)
		}
	}
	for _, sub := range cmd.Commands() {
		markStart(sub, started)
	}
}

// A usageError is a mistake on the command line that a verb found itself.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{error: fmt.Errorf(format, args...)} }

// groupCommand returns a command that only groups verbs.
func groupCommand(name, short string, verbs ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use:                        name,
		Short:                      short,
		Args:                       cobra.ArbitraryArgs,
		SuggestionsMinimumDistance: 2,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				fmt.Fprint(cmd.ErrOrStderr(), cmd.UsageString())
				return usagef("a command is missing")
			}
			if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
				return usagef("unknown command %q; did you mean %q?", args[0], near[0])
			}
			return usagef("unknown command %q", args[0])
		},
	}
	cmd.AddCommand(verbs...)
	return cmd
}
