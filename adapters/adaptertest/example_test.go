package adaptertest_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/e11y-go/e11y/adapters/adaptertest"
	"github.com/e11y-go/e11y/adapters/jsonl"
)

func ExampleRun() {
	_ = func(t *testing.T) { // TestContract
		adaptertest.Run(t, func(*testing.T) adaptertest.Target {
			out := new(strings.Builder)
			return adaptertest.Target{Adapter: jsonl.New(out), Stored: adaptertest.Lines(out.String), Verbatim: true}
		})
	}
}

func ExampleLines() {
	stored := adaptertest.Lines(func() string { return "first\nsecond\n" })
	fmt.Printf("%q", stored())
	// Output: ["first" "second"]
}
