# For promtool: each alert is quiet at one time, and fires at another.
rule_files: [../alerts.yml]
tests:
  - input_series:
      - {series: 'e11y_adapter_dropped_total{adapter="loki",reason="queue_full"}', values: 0x29 3x30}
    interval: 1m
    alert_rule_test:
      - {alertname: E11yEventsLost, eval_time: 29m}
      - alertname: E11yEventsLost
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: critical, adapter: loki, reason: queue_full}
            exp_annotations: {summary: "Events for loki are lost: queue_full"}
  - input_series:
      - {series: 'e11y_adapter_dead_lettered_total{adapter="loki",reason="refused"}', values: 0x29 3x30}
    interval: 1m
    alert_rule_test:
      - {alertname: E11yEventsDeadLettered, eval_time: 45m}
      - alertname: E11yEventsDeadLettered
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: warning, adapter: loki, reason: refused}
            exp_annotations: {summary: "Events for loki wait for a replay: refused"}
  - input_series:
      - {series: 'e11y_dead_letters_evicted_total', values: 7x29 9x30}
    interval: 1m
    alert_rule_test:
      - {alertname: E11yDeadLettersEvicted, eval_time: 29m}
      - alertname: E11yDeadLettersEvicted
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Dead letters are removed unsent, to keep their limits"}
  - input_series:
      - {series: 'e11y_adapter_breaker_state{adapter="loki",state="closed"}', values: 1x29 0x30}
    interval: 1m
    alert_rule_test:
      - {alertname: E11yBreakerOpen, eval_time: 33m}
      - alertname: E11yBreakerOpen
        eval_time: 36m
        exp_alerts:
          - exp_labels: {severity: warning, adapter: loki, state: closed}
            exp_annotations: {summary: "The circuit breaker of loki does not close"}
  - input_series:
      - {series: 'e11y_adapter_queue_events{adapter="loki"}', values: 500x29 5000x30}
      - {series: 'e11y_adapter_delivered_total{adapter="loki"}', values: 0+1000x60}
    interval: 1m
    alert_rule_test:
      - {alertname: E11yQueueBacklog, eval_time: 29m}
      - alertname: E11yQueueBacklog
        eval_time: 41m
        exp_alerts:
          - exp_labels: {severity: warning, adapter: loki}
            exp_annotations: {summary: "The queue of loki holds more than a minute's work"}
  - input_series:
      - {series: 'e11y_events_tracked_total', values: 0+1000x60}
      - {series: 'e11y_events_invalid_total', values: 0+5x30 200+50x29}
    interval: 1m
    alert_rule_test:
      - {alertname: E11yInvalidEvents, eval_time: 29m}
      - alertname: E11yInvalidEvents
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "More than 1% of events fail validation"}
  - input_series:
      - {series: 'e11y_events_tracked_total', values: 0+1000x60}
      - {series: 'e11y_events_limited_total', values: 0+50x30 2000+500x29}
    interval: 1m
    alert_rule_test:
      - {alertname: E11yEventsLimited, eval_time: 29m}
      - alertname: E11yEventsLimited
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Rate limits stop more than 10% of events"}
  - input_series:
      - {series: 'e11y_metric_overflow_total{metric="orders_total"}', values: 0x29 1x30}
    interval: 1m
    alert_rule_test:
      - {alertname: E11yMetricOverflow, eval_time: 29m}
      - alertname: E11yMetricOverflow
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: warning, metric: orders_total}
            exp_annotations: {summary: "orders_total has reached its cap on series"}
  - input_series:
      - {series: 'e11y_audit_failures_total', values: 0x29 1x30}
    interval: 1m
    alert_rule_test:
      - {alertname: E11yAuditFailing, eval_time: 29m}
      - alertname: E11yAuditFailing
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Audit events are refused or not stored"}
  - input_series:
      - {series: 'e11y_audit_append_duration_seconds_bucket{le="0.25"}', values: 0+100x30 3090+90x29}
      - {series: 'e11y_audit_append_duration_seconds_bucket{le="1"}', values: 0+100x60}
      - {series: 'e11y_audit_append_duration_seconds_bucket{le="+Inf"}', values: 0+100x60}
    interval: 1m
    alert_rule_test:
      - {alertname: E11yAuditSlow, eval_time: 29m}
      - alertname: E11yAuditSlow
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "More than 1% of audit appends take over 250 ms"}
  - input_series:
      - {series: 'e11y_audit_verification_errors_total', values: 1x89 2x10}
    interval: 1m
    alert_rule_test:
      - {alertname: E11yAuditVerificationFailed, eval_time: 80m}
      - alertname: E11yAuditVerificationFailed
        eval_time: 91m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "The audit log did not verify"}
  - input_series:
      - {series: 'e11y_audit_verification_errors_total', values: 1x90}
    interval: 1m
    alert_rule_test:
      - {alertname: E11yAuditVerificationFailed, eval_time: 80m}
      - alertname: E11yAuditVerificationFailed
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "The audit log did not verify"}
