package archiver

import (
	"strings"
	"testing"
	"time"

	"github.com/e11y-go/e11y/internal/testutil/check"
)

func TestFoldersBetween(t *testing.T) {
	for name, c := range map[string]struct{ first, until, want string }{
		"one day":               {first: "2026/01/01", until: "2026/01/01", want: "2026/01/01"},
		"into the next month":   {first: "2026/02/27", until: "2026/03/02", want: "2026/02/27 2026/02/28 2026/03"},
		"into the years beyond": {first: "2026/10/31", until: "2028/01/01", want: "2026/10/31 2026/11 2026/12 2027 2028"},
	} {
		t.Run(name, func(t *testing.T) {
			first, err := time.Parse(dayLayout, c.first)
			check.NoError(t, "Parse", err)
			until, err := time.Parse(dayLayout, c.until)
			check.NoError(t, "Parse", err)
			check.Equal(t, "the folders", strings.Join(foldersBetween(first, until), " "), c.want)
		})
	}
}
