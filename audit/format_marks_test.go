package audit_test

import (
	"database/sql"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"slices"
	"testing"

	"github.com/e11y-go/e11y/internal/audit/archivertest"
	"github.com/e11y-go/e11y/internal/audit/ledgertest"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/testutil/check"
)

// TestBindingsAndMarksByTheSpecification reads what this release writes, by docs/audit-format.md.
func TestBindingsAndMarksByTheSpecification(t *testing.T) {
	ctx := t.Context()
	f := ledgertest.New(t, archivertest.SQLite)
	f.Fill(ctx, 1, 1024)
	must(f.Checkpoint(ctx))
	check.NoError(t, "archiving record 2", ledgertest.Remove(ctx, f.Log, record.Archive, 2))

	l := &specLog{t: t, db: must(sql.Open("sqlite", f.Location))}
	defer l.db.Close()
	check.NoError(t, "reading the keyring", json.Unmarshal(must(os.ReadFile(f.KeyFile)), &l.ring))
	l.id = l.ring.unseal('L', nil, l.value(`SELECT identity FROM e11y_logs`))[:16]
	column := func(name, table string, seq int64) []byte {
		return l.value("SELECT "+name+" FROM "+table+" WHERE pos = ?", 1<<40+seq)
	}
	unwrap := func(use, scope string, wrapped []byte) []byte {
		return decrypt(derive(l.ring.generation(wrapped[:8]).Wrap, use, scope), wrapped[8:], nil)
	}

	slot := l.ring.keyedHash('b', l.place(1), nil)
	sealed := l.value(`SELECT sealed FROM e11y_vault WHERE slot = ?`, slot)
	binding := unwrap("vault", fmt.Sprintf("%x %d ", slot, math.MaxInt64), sealed)
	want := slices.Concat(binary.BigEndian.AppendUint64(nil, 1024), column("hashes", "e11y_records", 1024)[:32])
	for n := range int64(17) {
		page := column("page", "e11y_index", 1+n)
		want = append(want, page[len(page)-16:][:8]...)
	}
	check.DeepEqual(t, "the first run's binding", binding, want)

	const archival = 1025
	header := column("header", "e11y_records", archival)
	recordKey := unwrap("record key", string(digest("\x00", header)), column("wrapped", "e11y_keys", archival))
	plain := decrypt(derive(recordKey, "body", ""), column("body", "e11y_records", archival), header)
	entry := l.ring.unseal('E', l.place(2), column("entry", "e11y_entries", 2))
	mark := l.ring.keyedHash('x', []byte("entry"), slices.Concat(l.place(2), entry[1:]))
	check.Contains(t, "the archival's body", string(plain), `"marks":"`+base64.StdEncoding.EncodeToString(mark)+`"`)
}
