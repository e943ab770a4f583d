package main

import (
	"context"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/e11y-go/e11y/internal/testutil/check"
)

// callOf returns the words that call a verb, with as many arguments as it takes.
func callOf(verb *cobra.Command) []string {
	var args []string
	for verb.ValidateArgs(args) != nil {
		args = append(args, "x")
	}
	return append(strings.Fields(verb.CommandPath())[1:], args...)
}

func TestNoFlagOfAnyVerbIsDropped(t *testing.T) {
	t.Chdir(t.TempDir())
	twoValues := map[string][2]string{"bool": {"true", "false"}, "duration": {"1h", "2h"}}
	for _, verb := range verbsOf(rootCommand()) {
		checkFlag := func(flag *pflag.Flag) {
			if _, isList := flag.Value.(pflag.SliceValue); isList {
				return
			}
			name := "--" + flag.Name
			values, found := twoValues[flag.Value.Type()]
			if !found {
				values = [2]string{"1", "2"}
			}
			got := invoke(t, "", append(callOf(verb), name+"="+values[0], name+"="+values[1])...)
			checkOutcome(t, verb.CommandPath()+" with "+name+" twice", got, exitUsage, "")
			check.Contains(t, "stderr", got.stderr, name+" is given more than once")

			if flag.Value.Type() == "string" && !slices.Contains(mayBeEmpty, flag.Name) {
				got := invoke(t, "", append(callOf(verb), name, "")...)
				checkOutcome(t, verb.CommandPath()+" with "+name+" empty", got, exitUsage, "")
				check.Contains(t, "stderr", got.stderr, name+" is empty")
			}
		}
		verb.LocalFlags().VisitAll(checkFlag)
		verb.InheritedFlags().VisitAll(checkFlag)
	}
	files, err := os.ReadDir(".")
	check.NoError(t, "ReadDir", err)
	check.Equal(t, "files written", len(files), 0)
}

func TestAFlagIsNotTakenForAValue(t *testing.T) {
	withHistory(t)
	before := storeState(t)
	stopped, stop := context.WithCancel(t.Context()) // or a verb such as tail would run for ever
	stop()
	for _, verb := range verbsOf(rootCommand()) {
		checkFlag := func(flag *pflag.Flag) {
			if strings.HasPrefix(flag.Value.Type(), "string") {
				var out strings.Builder
				status := run(stopped, append(callOf(verb), "--"+flag.Name, "--help"), strings.NewReader(""), &out, &out)
				check.Equal(t, "the status of "+verb.CommandPath()+" --"+flag.Name+" --help", status, exitUsage)
				check.Contains(t, "its output", out.String(), "--"+flag.Name+" has no value")
			}
		}
		verb.LocalFlags().VisitAll(checkFlag)
		verb.InheritedFlags().VisitAll(checkFlag)
	}
	for _, value := range []string{"--dry-run", "--dry-run=true", "--grace=30d", "--tenant=acme", "-h"} {
		runLine(t, "audit erase --subject s-3 --reason "+value, exitUsage, "--reason has no value")
	}
	check.Equal(t, "the store afterwards", storeState(t), before)
	for _, reason := range []string{"--reason=--dry-run", "--reason --no-flag", "--reason -", "--reason -help"} {
		runLine(t, "audit erase --subject s-3 --dry-run "+reason, 0)
	}
}

func TestRepeatsThatContradictEachOther(t *testing.T) {
	withHistory(t)
	for _, line := range []string{
		"audit --tenant a query --tenant b",
		"audit query --field user=s-1 --field user=s-2",
		"audit retention set --rule a=1d --rule a=2d --reason r",
		"audit retention set --default 1y --rule *=2y --reason r",
		"tail -n 1 --lines 2 -",
	} {
		t.Run(line, func(t *testing.T) { runLine(t, line, exitUsage) })
	}
	runLine(t, "audit verify", 0, "37 records intact")
	runLine(t, "audit query --json --subject s-1 --json --subject s-1 --purpose= --tenant=", 0, "s-1")
}

func TestNoValueIsHandledAfterAnInterrupt(t *testing.T) {
	inAuditDir(t)
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	var stdout, stderr strings.Builder
	out := writerFunc(func(p []byte) (int, error) {
		interrupt()
		return stdout.Write(p)
	})
	status := run(ctx, []string{"pii", "hash"}, strings.NewReader("a\nb\nc\n"), out, &stderr)
	check.Equal(t, "status", status, exitFailed)
	check.Equal(t, "hashes printed", strings.Count(stdout.String(), "\n"), 1)
}

// A writerFunc is a function as an [io.Writer].
type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }
