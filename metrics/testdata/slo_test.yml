# For promtool, beside the rules generated for an SLO "checkout" with a target of 99.9%, by route.
# Each route has 10,000 events in each interval.
rule_files: [slo.yml]
evaluation_interval: 5m
tests:
  - interval: 150s
    input_series:
      # Half the budget's pace.
      - {series: 'slo_checkout_events_total{job="shop",instance="a",route="/fine"}', values: 0+10000x200}
      - {series: 'slo_checkout_good_total{job="shop",instance="a",route="/fine"}', values: 0+9995x200}
      # Four times its pace.
      - {series: 'slo_checkout_events_total{job="shop",instance="a",route="/leaky"}', values: 0+10000x200}
      - {series: 'slo_checkout_good_total{job="shop",instance="a",route="/leaky"}', values: 0+9960x200}
      # Wholly down from 6h to 6h15m.
      - {series: 'slo_checkout_events_total{job="shop",instance="a",route="/down"}', values: 0+10000x200}
      - {series: 'slo_checkout_good_total{job="shop",instance="a",route="/down"}', values: 0+10000x144 1440000x5 1450000+10000x49}
      # No traffic.
      - {series: 'slo_checkout_events_total{job="shop",instance="a",route="/idle"}', values: 5x200}
      - {series: 'slo_checkout_good_total{job="shop",instance="a",route="/idle"}', values: 4x200}
    promql_expr_test:
      - expr: round(10000 * slo:error_ratio:rate1h)
        eval_time: 5h
        exp_samples:
          - {labels: '{job="shop",route="/fine",slo="checkout"}', value: 5}
          - {labels: '{job="shop",route="/leaky",slo="checkout"}', value: 40}
          - {labels: '{job="shop",route="/down",slo="checkout"}', value: 0}
    alert_rule_test:
      - {alertname: SLOFastBurn, eval_time: 5h}
      - alertname: SLOSlowBurn
        eval_time: 5h
        exp_alerts:
          - exp_labels: {severity: warning, slo: checkout, job: shop, route: /leaky}
            exp_annotations:
              summary: checkout is spending its error budget steadily
              description: "Paying \"works\": {{ $value }}\n# always"
      - alertname: SLOFastBurn
        eval_time: 6h5m
        exp_alerts:
          - exp_labels: {severity: critical, slo: checkout, job: shop, route: /down}
            exp_annotations:
              summary: checkout is spending its error budget fast
              description: "Paying \"works\": {{ $value }}\n# always"
      # The long windows still hold the outage; the short ones end the alert.
      - {alertname: SLOFastBurn, eval_time: 7h}
