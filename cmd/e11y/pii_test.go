package main

import (
	"path/filepath"
	"testing"

	"github.com/e11y-go/e11y/keys"
	"github.com/e11y-go/e11y/pii"
)

func TestPIIHash(t *testing.T) {
	file := filepath.Join(t.TempDir(), "keys.json")
	ring, err := keys.Generate()
	if err == nil {
		err = ring.Save(file)
	}
	if err != nil {
		t.Fatal(err)
	}
	plain, _ := pii.Hash(ring, "", "jo@example.com")
	acme, _ := pii.Hash(ring, "acme", "jo@example.com")
	expect := func(got outcome, status int, stdout string) {
		t.Helper()
		if got.status != status || got.stdout != stdout {
			t.Errorf("%+v, want %d and %q", got, status, stdout)
		}
	}
	t.Setenv("E11Y_KEYS", "")
	t.Setenv("E11Y_TENANT", "")
	expect(invoke(t, "", "pii", "hash", "--keys", file, "Jo@Example.com"), 0, plain+"\n")
	expect(invoke(t, "", "pii", "hash", "x"), exitUsage, "")
	expect(invoke(t, "", "pii", "hash", "--keys", file), exitUsage, "")
	expect(invoke(t, "", "pii", "hash", "--keys", file+".missing", "x"), exitFailed, "")

	t.Setenv("E11Y_KEYS", file)
	t.Setenv("E11Y_TENANT", "acme")
	expect(invoke(t, "\ufeffjo@example.com\r\n\r\nJO@example.com", "pii", "hash"), 0, acme+"\n"+acme+"\n")
	expect(invoke(t, "", "pii", "hash", "--tenant=", "--json", "jo@example.com"), 0, `{"hash":"`+plain+`"}`+"\n")
}
