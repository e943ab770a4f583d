package export_test

import (
	"crypto/sha256"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/export"
	"github.com/e11y-go/e11y/internal/statement"
)

// resign makes the manifest fit a bundle's files again, as a holder of the keyring could.
func (w *world) resign(bundle fstest.MapFS, m *export.Manifest, version int) {
	for _, file := range []*export.File{&m.Chunks[0].Rows, &m.Chunks[0].Proofs} {
		data := bundle[file.Name].Data
		file.Size, file.SHA256 = int64(len(data)), fmt.Sprintf("%x", sha256.Sum256(data))
	}
	bundle["manifest.txt"].Data = must(statement.Kind[*export.Manifest]{Name: "e11y-export", Version: version}.Sign(w.Ledger().Ring(), m))
}

// What Verify calls proven does not rest on the manifest, and what it does not, does.
func TestTheProofsHoldWithoutTheManifest(t *testing.T) {
	eachKind(t, func(t *testing.T, elevated bool, format export.Option) {
		w := start(t, 12)
		for _, c := range []struct {
			file, pattern, with string
			caught              bool
		}{
			{"records", `nothing`, "", false},
			{"records", `o-3`, "o-4", elevated},
			{"records", `order\.paid`, "order.void", true},
			{"records", `00:03:00`, "00:04:00", true},
			{"records", `\n$`, "\nmore\n", true},
			{"proofs", `"skip":"....`, `"skip":"AAAA`, true},
			{"proofs", `"skip":"[^"]*",`, ``, true},
			{"proofs", `("header":".{100})....`, `${1}AAAA`, true},
			{"proofs", `"mac_key":"....`, `"mac_key":"AAAA`, elevated},
		} {
			bundle, result := w.export(elevated, audit.Query{Name: "order.paid"}, format)
			for name, file := range bundle {
				if strings.HasPrefix(name, c.file) {
					file.Data = regexp.MustCompile(c.pattern).ReplaceAll(file.Data, []byte(c.with))
				}
			}
			w.resign(bundle, result.Manifest, 1)
			if _, err := export.Verify(w.ctx, bundle, w.Ring.Public()); (err != nil) != c.caught {
				t.Errorf("%+v: %v", c, err)
			}
		}
	})
}

func TestANewerFormatIsRefused(t *testing.T) {
	w := start(t, 1)
	bundle, result := w.export(false, audit.Query{})
	w.resign(bundle, result.Manifest, 2)
	if _, err := export.Verify(w.ctx, bundle, w.Ring.Public()); !strings.Contains(fmt.Sprint(err), "upgrade e11y") {
		t.Error(err)
	}
}
