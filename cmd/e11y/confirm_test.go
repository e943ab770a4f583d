package main

import (
	"encoding/json"
	"io"
	"strings"
	"testing"

	"github.com/e11y-go/e11y/internal/testutil/check"
)

// A fakeTerminal is a standard stream with a person at its other end.
type fakeTerminal struct {
	io.Reader
	io.Writer
}

func (fakeTerminal) isTerminal() bool { return true }

// invokeOnTerminal runs a command line for a person who types answer.
func invokeOnTerminal(t *testing.T, answer, line string) outcome {
	t.Helper()
	var stdout, stderr strings.Builder
	terminal := fakeTerminal{Reader: strings.NewReader(answer), Writer: &stderr}
	status := run(t.Context(), strings.Fields(line), terminal, &stdout, terminal)
	return outcome{status: status, stdout: stdout.String(), stderr: stderr.String()}
}

func TestAVerbThatDestroysShowsItsReachAndAsks(t *testing.T) {
	withHistory(t)
	hold := strings.TrimSpace(runLine(t, "audit hold place --case C-9 --subject s-3 --reason suit", 0).stdout)
	runLine(t, "audit retention set --minimum order.paid=1d:SOX --reason law", 0)
	// Each builds on the one before.
	for _, c := range []struct{ line, reach string }{
		{line: "audit hold release " + hold + " --reason r", reach: "covered 7 records"},
		{line: "audit erase --subject s-3 --reason r", reach: "destroys 7 records"},
		{line: "audit retention lift-minimums --reason r", reach: "order.paid: at least 1d (SOX)"},
		{line: "audit retention set --enable --reason r", reach: "*: 37 records older than 3y (purge)"},
		{line: "audit retention set --rule order.paid=2d --reason r", reach: "order.paid: 18 records older than 2d"},
		{line: "audit retention run --all-tenants", reach: "purges 37,"},
		{line: "audit profile adopt sox --reason r", reach: "Kept at least   7y"},
	} {
		t.Run(c.line, func(t *testing.T) {
			before := runLine(t, "audit verify --json", 0).stdout
			for _, answer := range []string{"n\n", "\n", "", "yes please\n"} {
				got := invokeOnTerminal(t, answer, c.line)
				checkOutcome(t, "answering "+answer, got, exitFailed, "")
				check.Contains(t, "stderr", got.stderr, c.reach, "[y/N]", "nothing was changed")
			}
			check.Equal(t, "the store after a no", runLine(t, "audit verify --json", 0).stdout, before)
			checkStatus(t, "answering Y", invokeOnTerminal(t, "Y\r\n", c.line), 0)
			check.NotContains(t, "the store after a yes", runLine(t, "audit verify --json", 0).stdout, before)
		})
	}
}

func TestNothingIsAskedOfAScript(t *testing.T) {
	withHistory(t)
	for name, got := range map[string]outcome{
		"with --yes":       invokeOnTerminal(t, "", "audit erase --subject s-3 --reason r --json --yes"),
		"with no terminal": invoke(t, "n\n", strings.Fields("audit erase --subject s-4 --reason r --json")...),
	} {
		checkStatus(t, name, got, 0)
		check.Contains(t, name+": stderr", got.stderr, "destroys 7 records")
		check.NotContains(t, name+": stderr", got.stderr, "[y/N]")
		check.Equal(t, name+": stdout is JSON", json.Valid([]byte(got.stdout)), true)
	}
	got := invokeOnTerminal(t, "", "audit retention run")
	checkStatus(t, "a run with nothing to remove", got, 0)
	check.Equal(t, "its stderr", got.stderr, "")
}

func TestPurgingDeadLettersAsks(t *testing.T) {
	line := "dlq purge --adapter a " + deadLetterDir(t)
	got := invokeOnTerminal(t, "n\n", line)
	checkOutcome(t, "answering n", got, exitFailed, "")
	check.Contains(t, "stderr", got.stderr, "removes 2 dead letters")
	checkOutcome(t, "answering y", invokeOnTerminal(t, "y\n", line), 0, "2 dead letters removed\n")
}

func TestAProfileCanPutRetentionUnderDualControl(t *testing.T) {
	withHistory(t)
	runLine(t, "audit profile adopt --dual-retention --reason law", 0)
	set := approve(t, "audit retention set --default 1d --minimum login.*=1d:law --enable --reason r")
	runLine(t, strings.Replace(set, "--default 1d", "--default 2d", 1), exitFailed, "another request")
	runLine(t, set, 0, "Deletion is on")
	runLine(t, approve(t, "audit retention lift-minimums --reason r"), 0, "Version 2")
	runLine(t, "audit retention run --dry-run", 0, "would purge 37")
	runLine(t, approve(t, "audit retention run"), 0, "Purged 37")
}
