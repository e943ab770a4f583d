package httpapi

import (
	"encoding/json"
	"testing"
	"time"
)

// Whatever is sent makes an event or a problem that is the caller's.
func FuzzSubmission(f *testing.F) {
	f.Add([]byte(`{"action":"a.b","actor":{"id":"u"},"time":"2020-01-01T00:00:00Z","after":{"a":[{"b":1},null],"":{"token":"t"}},
		"correlation":{"span_id":"00f067aa0ba902b7"},"classification":{"after.a.b":"phi","after":"personal","before":"credential"}}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		s, err := parseSubmission(text)
		if err == nil {
			in, _, fault := s.input(time.Now())
			if err = fault; err == nil && !json.Valid(in.Event.AppendJSON(nil)) {
				t.Fatal("the event's line is no JSON")
			}
		}
		if err != nil && problemOf(err).Status/100 != 4 {
			t.Fatal(err)
		}
	})
}
