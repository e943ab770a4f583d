package e11y

import "github.com/e11y-go/e11y/event"

// Metrics declares counters, histograms and gauges that each of these events
// feeds, before any limit or sampler can drop it. They take effect on a client
// that has the middleware of package metrics.
//
// Define panics if one names a field that the payload lacks, or has a label that
// is personal or looks like an id.
func Metrics(metrics ...event.Metric) EventOption {
	return func(c *eventConfig) {
		c.Metrics = append(c.Metrics, metrics...)
		c.Declaration = c.Clone()
	}
}

// SLOs declares what counts as a success of this event, and how many must be one.
// Package metrics counts them, and writes the rules that alert on them.
func SLOs(slos ...event.SLO) EventOption {
	return func(c *eventConfig) {
		c.SLOs = append(c.SLOs, slos...)
		c.Declaration = c.Clone()
	}
}
