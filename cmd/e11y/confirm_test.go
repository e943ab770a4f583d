package main

import (
	"io"
	"strings"
	"testing"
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
