package main

import (
	"context"
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/adapters"
	"github.com/e11y-go/e11y/event"
)

// deadLetterDir holds two events, each refused by two adapters.
func deadLetterDir(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	refuse := adapters.Func(func(context.Context, []*event.Event) error {
		return adapters.Permanent(errors.New("no \x1b[31mthanks"))
	})
	client, err := e11y.New(e11y.WithDeadLetters(dir), e11y.WithErrorHandler(func(error) {}),
		e11y.WithAdapter("a", refuse, e11y.Sync()), e11y.WithAdapter("b", refuse, e11y.Sync()))
	if err != nil {
		t.Fatal(err)
	}
	ctx := e11y.NewContext(t.Context(), client)
	for _, name := range []string{"dlq.first", "dlq.second"} {
		if err := e11y.Define[map[string]any](name).Track(ctx, map[string]any{"note": "to ada@example.com\u202e"}); err != nil {
			t.Fatal(err)
		}
	}
	if err := client.Close(ctx); !errors.Is(err, e11y.ErrUndelivered) {
		t.Fatal(err)
	}
	return dir
}

func TestDeadLettersAreListedShownAndPurged(t *testing.T) {
	dir := deadLetterDir(t)
	if got := invoke(t, "", "dlq", "list", dir); strings.Count(got.stdout, "refused") != 4 {
		t.Fatalf("list: %+v", got)
	}
	var letter struct{ Event struct{ ID string } }
	got := invoke(t, "", "dlq", "list", dir, "--json", "--adapter", "b", "--name", "*.second")
	if err := json.Unmarshal([]byte(got.stdout), &letter); err != nil {
		t.Fatalf("list --json gave no single object: %+v", got)
	}
	got = invoke(t, "", "dlq", "show", dir, letter.Event.ID)
	if strings.Count(got.stdout, "[FILTERED:EMAIL]") != 2 || strings.ContainsAny(got.stdout, "\x1b\u202e") {
		t.Errorf("show: %+v", got)
	}
	for _, step := range []struct {
		args   string
		status int
		want   string
	}{
		{"purge DIR", exitUsage, ""},
		{"purge DIR --all --adapter a", exitUsage, ""},
		{"purge DIR --all --dry-run", 0, "4 dead letters would be removed\n"},
		{"purge DIR --older-than 1h", 0, "0 dead letters removed\n"},
		{"purge DIR --adapter a --json", 0, `{"removed":2}` + "\n"},
		{"show DIR unknown", exitFailed, ""},
		{"list DIR/missing", exitFailed, ""},
		{"purge DIR --all", 0, "2 dead letters removed\n"},
		{"list DIR", 0, "no dead letters\n"},
	} {
		got := invoke(t, "", strings.Fields("dlq "+strings.ReplaceAll(step.args, "DIR", dir))...)
		if got.status != step.status || got.stdout != step.want {
			t.Errorf("dlq %s: %+v", step.args, got)
		}
	}
}
