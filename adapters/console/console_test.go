package console_test

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/e11y-go/e11y/adapters/adaptertest"
	"github.com/e11y-go/e11y/adapters/console"
	"github.com/e11y-go/e11y/event"
)

func TestContract(t *testing.T) {
	adaptertest.Run(t, func(*testing.T) adaptertest.Target {
		out := new(bytes.Buffer)
		return adaptertest.Target{Adapter: console.New(out), Stored: adaptertest.Lines(out.String)}
	})
}

func printed(t *testing.T, opts ...console.Option) string {
	t.Helper()
	e, err := event.Parse([]byte(`{"time":"2026-01-12T10:30:00.1234Z","name":"order.paid","version":2,"severity":"warn","tenant":"a\nb",` +
		`"actor":{"id":"u-7"},"payload":{"id":"o-1","note":"x=1 \u001b[2J\u202e","ship":{"to":"Köln"},"k\r":["\u202e"],"empty":""}}`))
	if err != nil {
		t.Fatal(err)
	}
	var out strings.Builder
	if err := console.New(&out, append(opts, console.WithTime("15:04:05.000", time.UTC))...).Write(t.Context(), []*event.Event{e}); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestLineIsReadableAndStaysText(t *testing.T) {
	want := `10:30:00.123 WARN    order.paid v2 id=o-1 note="x=1 \x1b[2J\u202e" ship.to=Köln "k\r"=["\u202e"] empty="" tenant="a\nb" actor.id=u-7` + "\n"
	if got := printed(t); got != want {
		t.Errorf("got  %swant %s", got, want)
	}
}

func TestColorOnRequest(t *testing.T) {
	if got := printed(t, console.WithColor(true)); !strings.Contains(got, "\x1b[33mWARN\x1b[0m") || strings.Contains(got, "\x1b[2J") {
		t.Errorf("got %q", got)
	}
}
