package metrics

import (
	"fmt"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/audit"
)

// A collector shows one reading of some Stats at each scrape.
type collector[S any] struct {
	read    func() S
	descs   []*prometheus.Desc
	readers []func(S, chan<- prometheus.Metric)
}

func (c *collector[S]) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range c.descs {
		out <- desc
	}
}

func (c *collector[S]) Collect(out chan<- prometheus.Metric) {
	stats := c.read()
	for _, read := range c.readers {
		read(stats, out)
	}
}

// An emit shows one series of a metric.
type emit func(value float64, labels ...string)

// add declares a metric with any number of series.
func (c *collector[S]) add(kind prometheus.ValueType, name, help string, labels []string, each func(S, emit)) {
	desc := prometheus.NewDesc(name, help, labels, nil)
	c.descs = append(c.descs, desc)
	c.readers = append(c.readers, func(stats S, out chan<- prometheus.Metric) {
		each(stats, func(value float64, labels ...string) { out <- constant(desc, kind, value, labels...) })
	})
}

// count declares a counter without labels.
func (c *collector[S]) count(name, help string, read func(S) uint64) {
	c.add(prometheus.CounterValue, name, help, nil, func(stats S, show emit) { show(float64(read(stats))) })
}

// constant returns a metric, or one that makes the scrape say what is wrong with it.
func constant(desc *prometheus.Desc, kind prometheus.ValueType, value float64, labels ...string) prometheus.Metric {
	m, err := prometheus.NewConstMetric(desc, kind, value, labels...)
	if err != nil {
		return prometheus.NewInvalidMetric(desc, err)
	}
	return m
}

// refused returns a collector that a registry will not take, for want of what it reads.
func refused(missing string) prometheus.Collector {
	desc := prometheus.NewInvalidDesc(fmt.Errorf("metrics: the %s is nil", missing))
	return &collector[struct{}]{read: func() struct{} { return struct{}{} }, descs: []*prometheus.Desc{desc}}
}

// lossReasons are shown from the start, so that the first loss is a rise.
var lossReasons = []string{"queue_full", "refused", "retries_exhausted", "retry_budget", "breaker_open", "closed"}

// ClientCollector returns a collector of what [e11y.Client.Stats] counts. To tell
// several clients apart, register each through [prometheus.WrapRegistererWith].
func ClientCollector(client *e11y.Client) prometheus.Collector {
	if client == nil {
		return refused("client")
	}
	type stats = e11y.Stats
	c := &collector[stats]{read: client.Stats}
	c.count("e11y_events_tracked_total", "Calls to Track and Audit, but for events that nothing wanted.", func(s stats) uint64 { return s.Tracked })
	c.count("e11y_events_invalid_total", "Events refused by validation, or too large.", func(s stats) uint64 { return s.Invalid })
	c.count("e11y_events_limited_total", "Events stopped by a rate limit.", func(s stats) uint64 { return s.Limited })
	c.count("e11y_events_sampled_total", "Events left out by sampling.", func(s stats) uint64 { return s.Sampled })
	c.count("e11y_events_debug_discarded_total", "Debug events of scopes that did not fail.", func(s stats) uint64 { return s.DebugDiscarded })
	c.count("e11y_dead_letters_evicted_total", "Dead letters removed unsent, to keep the limits.", func(s stats) uint64 { return s.DeadLettersEvicted })
	c.add(prometheus.GaugeValue, "e11y_dead_letters_bytes", "Size of the dead letters on disk.", nil,
		func(s stats, show emit) { show(float64(s.DeadLetterBytes)) })
	c.add(prometheus.CounterValue, "e11y_pii_redactions_total", "What the scanner removed from text, by kind.", []string{"kind"},
		func(s stats, show emit) { showEach(s.RedactionsByKind, show) })
	c.add(prometheus.CounterValue, "e11y_pii_rules_applied_total", "Values changed by a PII rule, by strategy.", []string{"strategy"},
		func(s stats, show emit) { showEach(s.RedactionsByStrategy, show) })
	addAdapters(c)
	return c
}

func showEach(counts map[string]uint64, show emit) {
	for label, n := range counts {
		show(float64(n), label)
	}
}

func addAdapters(c *collector[e11y.Stats]) {
	type stats = e11y.AdapterStats
	add := func(kind prometheus.ValueType, name, help string, labels []string, each func(stats, emit)) {
		c.add(kind, "e11y_adapter_"+name, help, append(labels, "adapter"), func(all e11y.Stats, show emit) {
			for adapter, s := range all.Adapters {
				each(s, func(value float64, labels ...string) { show(value, append(labels, adapter)...) })
			}
		})
	}
	count := func(name, help string, read func(stats) uint64) {
		add(prometheus.CounterValue, name, help, nil, func(s stats, show emit) { show(float64(read(s))) })
	}
	gauge := func(name, help string, read func(stats) float64) {
		add(prometheus.GaugeValue, name, help, nil, func(s stats, show emit) { show(read(s)) })
	}
	losses := func(name, help string, read func(stats) map[string]uint64) {
		add(prometheus.CounterValue, name, help, []string{"reason"}, func(s stats, show emit) {
			showEach(read(s), show)
			for _, reason := range lossReasons {
				if _, shown := read(s)[reason]; !shown {
					show(0, reason)
				}
			}
		})
	}
	count("routed_total", "Events handed to an adapter's queue.", func(s stats) uint64 { return s.Routed })
	count("delivered_total", "Events that an adapter has stored.", func(s stats) uint64 { return s.Delivered })
	count("retries_total", "Writes that were repeated.", func(s stats) uint64 { return s.Retries })
	count("replayed_total", "Dead letters that arrived later.", func(s stats) uint64 { return s.Replayed })
	losses("dropped_total", "Events that are lost, by reason.", func(s stats) map[string]uint64 { return s.DroppedBy })
	losses("dead_lettered_total", "Events kept as dead letters, by reason.", func(s stats) map[string]uint64 { return s.DeadLetteredBy })
	gauge("pending_events", "Events in the queue or being written.", func(s stats) float64 { return float64(s.Pending) })
	gauge("queue_events", "Events in the queue.", func(s stats) float64 { return float64(s.Queued) })
	gauge("queue_bytes", "Memory that the queue holds.", func(s stats) float64 { return float64(s.QueuedBytes) })
	gauge("healthy", "1 if the last write stored something and the breaker is closed.", func(s stats) float64 { return oneIf(s.Healthy) })
	add(prometheus.GaugeValue, "breaker_state", "1 for the state that the circuit breaker is in.", []string{"state"}, func(s stats, show emit) {
		for _, state := range []string{"closed", "half-open", "open"} {
			show(oneIf(s.Breaker == state), state)
		}
	})
}

func oneIf(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

// AuditCollector returns a collector of what [audit.Log.Stats] counts.
func AuditCollector(log *audit.Log) prometheus.Collector {
	if log == nil {
		return refused("log")
	}
	type stats = audit.Stats
	c := &collector[stats]{read: log.Stats}
	c.count("e11y_audit_appends_total", "Records stored.", func(s stats) uint64 { return s.Appends })
	c.count("e11y_audit_duplicates_total", "Events that were in the log already.", func(s stats) uint64 { return s.Duplicates })
	c.count("e11y_audit_failures_total", "Events refused or not stored, conflicts included.", func(s stats) uint64 { return s.Failures })
	c.count("e11y_audit_commits_total", "Transactions, which concurrent appends share.", func(s stats) uint64 { return s.Commits })
	c.count("e11y_audit_checkpoints_total", "Checkpoints signed.", func(s stats) uint64 { return s.Checkpoints })
	c.count("e11y_audit_verifications_total", "Runs of verification.", func(s stats) uint64 { return s.Verifications })
	c.count("e11y_audit_verification_errors_total", "Runs of verification that found a problem or could not be finished.",
		func(s stats) uint64 { return s.VerificationErrors })

	latency := prometheus.NewDesc("e11y_audit_append_duration_seconds", "How long calls waited for their commit.", nil, nil)
	c.descs = append(c.descs, latency)
	c.readers = append(c.readers, func(s stats, out chan<- prometheus.Metric) {
		buckets := make(map[float64]uint64, len(s.Latency.Buckets))
		for bound, n := range s.Latency.Buckets {
			buckets[bound.Seconds()] = n
		}
		m, err := prometheus.NewConstHistogram(latency, s.Latency.Count, s.Latency.Sum.Seconds(), buckets)
		if err != nil {
			m = prometheus.NewInvalidMetric(latency, err)
		}
		out <- m
	})
	return c
}
