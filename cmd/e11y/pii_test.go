package main

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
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
	if got := invoke(t, "jo@example.com\nJos\xe9\n", "pii", "hash"); got.stdout != acme+"\n" || !strings.Contains(got.stderr, "line 2: the value is not UTF-8") {
		t.Errorf("a legacy code page: %+v", got)
	}
	expect(invoke(t, "", "pii", "hash", "--tenant=", "--json", "jo@example.com"), 0, `{"hash":"`+plain+`"}`+"\n")
}

func TestPIIHashWithAWrappedKeyring(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("the stand-in for a KMS is a shell script")
	}
	t.Chdir(t.TempDir())
	t.Setenv("E11Y_KMS", "")
	if err := os.WriteFile("kms", []byte("#!/bin/sh\nif [ $1 = encrypt ]; then base64; else base64 -d; fi\n"), 0o700); err != nil {
		t.Fatal(err)
	}
	invoke(t, "", "keys", "generate", "keys.json", "--kms", "./kms")
	if got := invoke(t, "", "pii", "hash", "--keys", "keys.json", "x"); got.status != exitFailed || !strings.Contains(got.stderr, "--kms") {
		t.Errorf("without --kms: %+v", got)
	}
	if got := invoke(t, "", "pii", "hash", "--keys", "keys.json", "--kms", "./kms", "x"); got.status != 0 || len(got.stdout) != 65 {
		t.Errorf("with --kms: %+v", got)
	}
}
