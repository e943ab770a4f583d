package main

import (
	"strings"
	"testing"
)

// An outcome is what one run of the command gave.
type outcome struct {
	status         int
	stdout, stderr string
}

// invoke runs the command in this process.
func invoke(t *testing.T, stdin string, args ...string) outcome {
	t.Helper()
	var stdout, stderr strings.Builder
	status := run(t.Context(), args, strings.NewReader(stdin), &stdout, &stderr)
	return outcome{status, stdout.String(), stderr.String()}
}

func TestWrongUsageExitsWithTwo(t *testing.T) {
	for _, args := range [][]string{{}, {"nonsense"}, {"--nonsense"}} {
		if got := invoke(t, "", args...); got.status != exitUsage || got.stdout != "" || got.stderr == "" {
			t.Errorf("%q: %+v", args, got)
		}
	}
	if got := invoke(t, "", "--help"); got.status != 0 || got.stdout == "" {
		t.Errorf("--help: %+v", got)
	}
}
