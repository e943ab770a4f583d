package job

import (
	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/event"
)

type identity struct {
	Job string `json:"job"    pii:"none"`
	ID  string `json:"job_id" pii:"none"`
}

type beginning struct {
	identity
	WaitMS *float64 `json:"wait_ms,omitempty" pii:"none"`
}

type ending struct {
	identity
	DurationMS float64 `json:"duration_ms" pii:"none"`
	Error      error   `json:"error,omitempty"`
}

var (
	// Prometheus gives the label "job" a meaning of its own.
	byJob   = []event.Label{{Field: "job", Name: "job_name"}}
	seconds = []float64{0.01, 0.1, 0.5, 1, 5, 15, 60, 300, 900, 3600}

	counted = e11y.Metrics(event.Metric{
		Kind: event.Counter, Name: "job_events_total", Help: "Jobs enqueued, started, completed and failed.",
		Labels: []event.Label{byJob[0], {Field: "@name", Name: "event"}},
	})
	timed = e11y.Metrics(event.Metric{
		Kind: event.Histogram, Name: "job_duration_seconds", Help: "Time that a job ran.",
		Value: "duration_ms", Scale: 0.001, Buckets: seconds, Labels: byJob,
	})
	available = e11y.SLOs(event.SLO{
		Name: "job_availability", Description: "Jobs complete.", Target: 0.99,
		Good: []event.Condition{event.OneOf("@name", "job.completed")}, Labels: byJob,
	})

	enqueued = e11y.Define[identity]("job.enqueued", e11y.Description("A job was put in its queue."), counted)
	started  = e11y.Define[beginning]("job.started", e11y.Description("A worker began a job."), counted,
		e11y.Metrics(event.Metric{
			Kind: event.Histogram, Name: "job_wait_seconds", Help: "Time that a job spent in its queue.",
			Value: "wait_ms", Scale: 0.001, Buckets: seconds, Labels: byJob, When: []event.Condition{event.AtLeast("wait_ms", 0)},
		}))
	completed = e11y.Define[ending]("job.completed", e11y.Description("A job ended well."), e11y.Severity(event.Success),
		counted, timed, available,
		e11y.SLOs(event.SLO{
			Name: "job_latency", Description: "Jobs that complete do so within a minute.", Target: 0.99,
			Good: []event.Condition{event.AtMost("duration_ms", 60_000)}, Labels: byJob,
		}))
	failed = e11y.Define[ending]("job.failed", e11y.Description("A job returned an error, or panicked."), e11y.Severity(event.Error),
		counted, timed, available)
)
