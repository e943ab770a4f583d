package ledger

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/e11y-go/e11y/internal/testutil/check"
)

func TestWhichPlacesContinueAStore(t *testing.T) {
	existing := filepath.Join(t.TempDir(), "audit.db")
	check.NoError(t, "WriteFile", os.WriteFile(existing, nil, 0o600))
	file := func(name, object string) Place { return Place{Kind: sqlitePlace, Name: name, Object: object} }
	tables := func(name, object, cluster string) Place {
		return Place{Kind: postgresPlace, Name: name, Object: object, Cluster: cluster}
	}
	shop := tables("shop.public", "1:2", "7")
	for name, c := range map[string]struct {
		earlier, now Place
		want         bool
	}{
		"a file put back":               {earlier: file(existing, "0:1"), now: file(existing, "0:2"), want: true},
		"a file under another mount":    {earlier: file(existing+".gone", "0:1"), now: file("b.db", "0:1"), want: true},
		"a copy with a reused number":   {earlier: file(existing, "0:1"), now: file("b.db", "0:1")},
		"files that have no numbers":    {earlier: file("a.db", ""), now: file("b.db", "")},
		"a dump loaded in place":        {earlier: shop, now: tables("shop.public", "1:9", "7"), want: true},
		"an upgraded cluster":           {earlier: shop, now: tables("shop.public", "1:2", "8"), want: true},
		"a dump in another cluster":     {earlier: shop, now: tables("shop.public", "1:9", "8")},
		"a database made of a template": {earlier: shop, now: tables("drill.public", "3:2", "7")},
	} {
		t.Run(name, func(t *testing.T) { check.Equal(t, "Continues", c.now.Continues(c.earlier), c.want) })
	}
}
