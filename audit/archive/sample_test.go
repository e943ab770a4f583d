package archive_test

import (
	"context"
	"flag"
	"os"
	"strings"
	"testing"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/archive"
	"github.com/e11y-go/e11y/internal/cold"
	"github.com/e11y-go/e11y/internal/cold/coldtest"
	"github.com/e11y-go/e11y/internal/keyring"
	"github.com/e11y-go/e11y/internal/ledger/ledgertest"
	"github.com/e11y-go/e11y/keys"
)

var writeSample = flag.String("write-sample", "", "a directory for a sample of the current format")

func TestWriteSample(t *testing.T) {
	if *writeSample == "" {
		t.Skip("only for a new format")
	}
	f := ledgertest.New(t, coldtest.SQLite)
	a := must(archive.New(f.Log, cold.Seal(unplaced{cold.Dir(*writeSample + "/archive")})))
	f.Fill(t.Context(), 1, 3)
	must(a.Sync(t.Context()))
	check(t, erase(t, f, a, "user-1"))
	check(t, f.Ring.Save(*writeSample+"/keys.json"))
}

// unplaced keeps the directory that a sample was made in out of it.
type unplaced struct{ cold.Store }

func (unplaced) Location() string { return "/mnt/archive" }

// Every later release must restore this one.
func TestTheSampleOfFormat1(t *testing.T) {
	ring := must(keys.Load(privateCopy(t, "testdata/v1/keys.json")))
	log := must(audit.Open(t.Context(), must(coldtest.SQLite.Open(coldtest.SQLite.New(t))), ring))
	defer log.Close(context.Background())
	must(must(archive.New(log, archive.Dir("testdata/v1/archive"))).Restore(t.Context(), "drill"))
	coldtest.Verify(t, log)
	for subject, count := range map[string]int{"user-1": 0, "user-2": 1, "user-3": 1} {
		if got := must(log.Page(t.Context(), audit.Query{Subject: subject}, "")).Records; len(got) != count {
			t.Errorf("%s has %d records", subject, len(got))
		}
	}
}

func privateCopy(t *testing.T, name string) string {
	copied := t.TempDir() + "/keys.json"
	check(t, os.WriteFile(copied, must(os.ReadFile(name)), 0o600))
	return copied
}

func TestANewerFormatIsRefusedAndLeftAlone(t *testing.T) {
	f, a, dir := setUp(t)
	f.Fill(t.Context(), 1, 1)
	must(a.Sync(t.Context()))
	overwrite(t, files(dir, ".manifest")[0], must((*keyring.Handle)(f.Ring).Set().Current().SignNote("e11y-archive-manifest/2\n[]\n")))
	_, unverified := archive.Verify(t.Context(), archive.Dir(dir), f.Ring)
	_, unsynced := a.Sync(t.Context())
	for _, err := range []error{unverified, unsynced} {
		if err == nil || !strings.Contains(err.Error(), "upgrade e11y") || len(files(dir, "")) != 3 {
			t.Errorf("%v, with %v", err, files(dir, ""))
		}
	}
}
