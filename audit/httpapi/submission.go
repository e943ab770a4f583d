package httpapi

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/event/pattern"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/event/uuid"
)

// Limits in bytes.
const (
	maxRecord = snapshot.MaxSize
	maxKey    = 255 // of an idempotency key
)

// A submission is a record as callers send it.
type submission struct {
	Key    string       `json:"idempotency_key"`
	Time   string       `json:"time"`
	Action string       `json:"action"`
	Actor  event.Actor  `json:"actor"`
	Client event.Client `json:"client"`

	Resource ledger.Resource `json:"resource"`
	Subjects []string        `json:"subjects"`
	Decision decision        `json:"decision"`
	Context  json.RawMessage `json:"context"`
	Before   json.RawMessage `json:"before"`
	After    json.RawMessage `json:"after"`

	Correlation    correlation       `json:"correlation"`
	Classification map[string]string `json:"classification"`
}

// A decision is whether the recorded action was allowed, and why.
type decision struct {
	Outcome string `json:"outcome"`
	Reason  string `json:"reason,omitempty"`
}

// A correlation ties a record to the trace and the request that caused it.
type correlation struct {
	TraceID     string `json:"trace_id,omitempty"`
	SpanID      string `json:"span_id,omitempty"`
	RequestID   string `json:"request_id,omitempty"`
	CausationID string `json:"causation_id,omitempty"`
}

// An eventLine is a submission in the form of an event's JSON line.
type eventLine struct {
	Time time.Time `json:"time"`
	Name string    `json:"name"`
	correlation
	Actor   event.Actor  `json:"actor"`
	Client  event.Client `json:"client,omitzero"`
	Payload payload      `json:"payload"`
}

// A payload is the part of a submission that becomes the event's payload.
type payload struct {
	Resource ledger.Resource `json:"resource,omitzero"`
	Subjects []string        `json:"subjects,omitempty"`
	Decision decision        `json:"decision,omitzero"`
	Context  json.RawMessage `json:"context,omitempty"`
	Before   json.RawMessage `json:"before,omitempty"`
	After    json.RawMessage `json:"after,omitempty"`
}

func parseSubmission(text []byte) (*submission, error) {
	if len(text) > maxRecord {
		return nil, tooLarge.errorf("a record can have %d bytes", maxRecord)
	}
	s := new(submission)
	if err := decode(text, s); err != nil {
		return nil, err
	}
	return s, s.check()
}

func (s *submission) check() error {
	hasDecision := s.Decision != decision{}
	switch {
	case pattern.CheckName(s.Action) != nil:
		return invalid.errorf(`"action" must be an event's name, such as order.refunded`)
	case ledger.ResemblesOwnName(s.Action):
		return invalid.errorf(`"action" may not start with %s or the like, as the log's own records do`, ledger.OwnNamePrefix)
	case strings.TrimSpace(s.Actor.ID) == "":
		return invalid.errorf(`"actor" needs an "id"`)
	case (s.Resource.Type == "") != (s.Resource.ID == ""):
		return invalid.errorf(`"resource" needs a "type" and an "id"`)
	case hasDecision && s.Decision.Outcome != "allow" && s.Decision.Outcome != "deny":
		return invalid.errorf(`"decision.outcome" must be allow or deny`)
	case slices.Contains(s.Subjects, ""):
		return invalid.errorf(`"subjects" has an empty one`)
	case len(s.Key) > maxKey:
		return invalid.errorf("an idempotency key can have %d bytes", maxKey)
	case max(len(s.Correlation.RequestID), len(s.Correlation.CausationID)) > snapshot.MaxID:
		return invalid.errorf(`an id in "correlation" can have %d bytes`, snapshot.MaxID)
	}
	return nil
}

// toInput makes the event to store. content is its line without an id, which
// stands for all that the caller said.
func (s *submission) toInput(now time.Time) (in ledger.Input, content []byte, err error) {
	when := now
	if s.Time != "" {
		when, err = parseTime("time", s.Time)
		if err != nil {
			return ledger.Input{}, nil, err
		}
	}
	content, err = json.Marshal(s.toLine(when))
	if err != nil {
		return ledger.Input{}, nil, invalid.errorf("%v", err)
	}
	e, err := snapshot.Parse(content)
	if errors.Is(err, event.ErrTooLarge) {
		return ledger.Input{}, nil, err
	}
	if err != nil {
		return ledger.Input{}, nil, invalid.errorf("%v", err)
	}
	e.ID = uuid.New(now)
	if err := classify(e, s.Classification); err != nil {
		return ledger.Input{}, nil, err
	}

	roles := ledger.Roles{Subjects: s.Subjects, Outcome: s.Decision.Outcome, Reason: s.Decision.Reason}
	if s.Resource.Type != "" {
		roles.Resources = []ledger.Resource{s.Resource}
	}
	return ledger.Input{Event: e, IdempotencyKey: s.Key, Roles: roles}, content, nil
}

func (s *submission) toLine(when time.Time) eventLine {
	return eventLine{
		Time:        when.UTC(),
		Name:        s.Action,
		correlation: s.Correlation,
		Actor:       s.Actor,
		Client:      s.Client,
		Payload: payload{
			Resource: s.Resource,
			Subjects: s.Subjects,
			Decision: s.Decision,
			Context:  s.Context,
			Before:   s.Before,
			After:    s.After,
		},
	}
}
