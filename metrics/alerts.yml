# Alerts on e11y itself, for the metrics of metrics.ClientCollector, metrics.AuditCollector
# and metrics.Observer. Rules for SLOs come from Observer.SLORules.
groups:
  - name: e11y_delivery
    rules:
      - alert: E11yEventsLost
        expr: increase(e11y_adapter_dropped_total[10m]) > 0
        labels:
          severity: critical
        annotations:
          summary: "Events for {{ $labels.adapter }} are lost: {{ $labels.reason }}"
      - alert: E11yEventsDeadLettered
        expr: increase(e11y_adapter_dead_lettered_total[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "Events for {{ $labels.adapter }} wait for a replay: {{ $labels.reason }}"
      - alert: E11yDeadLettersEvicted
        expr: increase(e11y_dead_letters_evicted_total[10m]) > 0
        labels:
          severity: critical
        annotations:
          summary: Dead letters are removed unsent, to keep their limits
      - alert: E11yBreakerOpen
        # During an outage the breaker swings between open and half-open.
        expr: e11y_adapter_breaker_state{state="closed"} == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The circuit breaker of {{ $labels.adapter }} does not close"
      - alert: E11yQueueBacklog
        expr: e11y_adapter_queue_events > 60 * rate(e11y_adapter_delivered_total[5m]) and e11y_adapter_queue_events > 100
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The queue of {{ $labels.adapter }} holds more than a minute's work"

  - name: e11y_events
    rules:
      - alert: E11yInvalidEvents
        expr: rate(e11y_events_invalid_total[5m]) / rate(e11y_events_tracked_total[5m]) > 0.01
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: More than 1% of events fail validation
      - alert: E11yEventsLimited
        expr: rate(e11y_events_limited_total[5m]) / rate(e11y_events_tracked_total[5m]) > 0.1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Rate limits stop more than 10% of events
      - alert: E11yMetricOverflow
        expr: increase(e11y_metric_overflow_total[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.metric }} has reached its cap on series"

  - name: e11y_audit
    rules:
      - alert: E11yAuditFailing
        expr: increase(e11y_audit_failures_total[10m]) > 0
        labels:
          severity: critical
        annotations:
          summary: Audit events are refused or not stored
      - alert: E11yAuditSlow
        expr: histogram_quantile(0.99, rate(e11y_audit_append_duration_seconds_bucket[5m])) > 0.25
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: More than 1% of audit appends take over 250 ms
      - alert: E11yAuditVerificationFailed
        # The second half sees a failure at start-up, which is there before the first scrape.
        expr: |
          increase(e11y_audit_verification_errors_total[1h]) > 0
          or (e11y_audit_verification_errors_total > 0 unless e11y_audit_verification_errors_total offset 1h)
        labels:
          severity: critical
        annotations:
          summary: The audit log did not verify
