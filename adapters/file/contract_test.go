//go:build !windows

package file_test

import (
	"os"
	"testing"

	"github.com/e11y-go/e11y/adapters/adaptertest"
	"github.com/e11y-go/e11y/adapters/file"
)

func TestContract(t *testing.T) {
	adaptertest.Run(t, func(t *testing.T) adaptertest.Target {
		d := directory(t.TempDir())
		a := d.open(t, file.WithMaxBytes(64<<10), file.WithGzip())
		return adaptertest.Target{
			Adapter: a, Verbatim: true,
			Stored: adaptertest.Lines(func() string { return d.readAll(t) }),
			Outage: func() func() { // a directory takes the file's place
				path := d.path("events.jsonl")
				aside := directory(t.TempDir()).path("aside")
				must(t, os.Rename(path, aside))
				must(t, os.Mkdir(path, 0o700))
				if a.Reopen() == nil {
					t.Error("a directory was opened")
				}
				return func() {
					must(t, os.Remove(path))
					must(t, os.Rename(aside, path))
				}
			},
		}
	})
}
