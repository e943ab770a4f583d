package main

import (
	"bufio"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
)

func TestRedact(t *testing.T) {
	const begin, body, end = "-----BEGIN " + "PRIVATE KEY-----\n", "MIIBOgIBAAJBAKj34GkxFhD90vcNLYLInFEX6Ppy\n", "-----END PRIVATE KEY-----\n"
	for _, c := range []struct{ flags, in, want string }{
		{"", "  to jo@example.com\n\n[INFO] ok", "  to [FILTERED:EMAIL]\n\n[INFO] ok\n"},
		{"", "\ufeffa\r\n\r\n10.0.0.1\rb\r", "a\n\n[FILTERED:IP]\nb\n"},
		{"", "\xff\xfea\x00@\x00b\x00.\x00c\x00o\x00", "[FILTERED:EMAIL]\n"},
		{"", "\xe0 jos\xe9@example.com\n", "\xe0 [FILTERED:EMAIL]\n"},
		{"", "{\"by\":\"Jos\xe9\",\"pwd\":\"x\"}", "{\"by\":\"Jos\xe9\",\"pwd\":\"[FILTERED:PASSWORD]\"}\n"},
		{"", `{"token": [1], "n": 4111111111111111}` + "\n" + `{"pwd":"cut sh`, `{"token":["[FILTERED]"],"n":"[FILTERED:CARD]"}` + "\n" + `{"pwd":"[FILTERED:PASSWORD]` + "\n"},
		{"", "{\n\t\"pwd\": [\n\t\t\"x\"\n\t]\n}\nafter\n", "{\n  \"pwd\": [\n    \"[FILTERED]\"\n  ]\n}\nafter\n"},
		{"", "{\nno JSON: 10.0.0.1", "{\nno JSON: [FILTERED:IP]\n"},
		{"--json", "{\n \"pwd\": 1\n}\n\n\"10.0.0.1\"\n", `{"pwd":"[FILTERED]"}` + "\n" + `"[FILTERED:IP]"` + "\n"},
		{"--text", `{"a": "10.0.0.1"}`, `{"a": "[FILTERED:IP]"}` + "\n"},
		{"", "key: " + begin + body + "abc\n" + end + "next\n", "key: [FILTERED:PRIVATE_KEY]\nnext\n"},
		{"", "web | " + begin + "web | " + body + "web | " + end, "web | [FILTERED:PRIVATE_KEY]\n"},
		{"", begin + body + "the key was cut short\n", "[FILTERED:PRIVATE_KEY]\nthe key was cut short\n"},
		{"--only email,ip --without ip", begin + "a@b.co 10.0.0.1\n", begin + "[FILTERED:EMAIL] 10.0.0.1\n"},
		{`--marker <{KIND}> --pattern STAFF=E\d{2,3}`, "E123 a@b.co", "<STAFF> <EMAIL>\n"},
		{"--allow *.ip", `{"a":{"ip":"10.0.0.1"},"ip":"10.0.0.1"}`, `{"a":{"ip":"10.0.0.1"},"ip":"[FILTERED:IP]"}` + "\n"},
		{"", "Jo,4111111111111111.0,1768213800.0,4111111111111111.05", "Jo,[FILTERED:CARD].0,1768213800.0,4111111111111111.05\n"},
		{"", "", ""},
	} {
		args := append([]string{"redact"}, strings.Fields(c.flags)...)
		if got := invoke(t, c.in, args...); got != (outcome{0, c.want, ""}) {
			t.Errorf("%s %q\n got %+v\nwant %s", c.flags, c.in, got, c.want)
		}
		if again := invoke(t, c.want, args...); again.stdout != c.want {
			t.Errorf("%q was redacted again: %q", c.want, again.stdout)
		}
	}
}

func TestRedactFailures(t *testing.T) {
	file := filepath.Join(t.TempDir(), "app.log")
	if err := os.WriteFile(file, []byte("a@b.co\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		in   string
		args []string
		want outcome
	}{
		{"", []string{"--only", "mail"}, outcome{exitUsage, "", `unknown kind "MAIL"`}},
		{"", []string{"--pattern", "X=("}, outcome{exitUsage, "", "missing closing )"}},
		{"", []string{"--pattern", "X"}, outcome{exitUsage, "", "KIND=REGEXP"}},
		{"", []string{"--json", "--text"}, outcome{exitUsage, "", "json"}},
		{"", []string{"--counts", file + ".gone", file}, outcome{exitFailed, "[FILTERED:EMAIL]\n", "EMAIL\t1\ne11y: open"}},
		{"1\na@b.co\n2\n", []string{"--json"}, outcome{exitFailed, "1\n2\n", "left out 1 of 3 lines that are no JSON, first line 2"}},
		{"fine\na\x00@\x00b\x00.\x00c\x00o\x00\n", nil, outcome{exitFailed, "fine\n", "line 2 is binary"}},
		{"fine\n" + strings.Repeat("a", maxRedactLine+1), nil, outcome{exitFailed, "fine\n", "line 2 is longer"}},
	} {
		got := invoke(t, c.in, append([]string{"redact"}, c.args...)...)
		if got.status != c.want.status || got.stdout != c.want.stdout || !strings.Contains(got.stderr, c.want.stderr) || strings.Contains(got.stderr, "a@b") {
			t.Errorf("%q: %+v", c.args, got)
		}
	}
}

// Whatever comes before it, a line with an address does not pass in clear.
func FuzzRedactStream(f *testing.F) {
	f.Add("{\n \"a\": [1,\r\n-----BEGIN " + "PRIVATE KEY-----\rMII")
	f.Fuzz(func(t *testing.T, before string) {
		const line = "\nwrite to jo@example.com today\n"
		if got := invoke(t, before+line, "redact"); got.status > exitFailed || strings.Contains(got.stdout+got.stderr, "to jo@example.com today") {
			t.Errorf("%q: %+v", before, got)
		}
	})
}

func TestRedactFollowsAStream(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		in, feed := io.Pipe()
		drain, out := io.Pipe()
		go run(t.Context(), []string{"redact"}, in, out, io.Discard)
		defer feed.Close()
		for range 2 {
			if _, err := io.WriteString(feed, "from 10.0.0.1\n"); err != nil {
				t.Fatal(err)
			}
			if line, err := bufio.NewReader(drain).ReadString('\n'); line != "from [FILTERED:IP]\n" {
				t.Fatalf("%q, %v", line, err)
			}
		}
	})
}
