# For `promtool test rules`.
rule_files:
  - ../../deploy/alerts.yml
evaluation_interval: 1m

tests:
  - name: a violation that was there at the first scrape pages
    interval: 1m
    input_series:
      - {series: 'qtree_violations_total{rule="two-leaders"}', values: 1x20}
      - {series: 'qtree_violations_total{rule="bad-parent"}', values: 0x20}
    promql_expr_test:
      - expr: count by (alertname, rule) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QtreeSafetyViolation", rule="two-leaders"}', value: 1}

  - name: a restart alone is quiet
    interval: 1m
    input_series:
      - {series: qtree_lost_events_total, values: 0x5 900x15}
      - {series: qtree_missed_events_total, values: 0x5 900x15}
      - {series: qtree_oldest_obligation_age_seconds, values: 0x5 0+60x15}
    promql_expr_test:
      - expr: count_over_time(ALERTS[20m])
        eval_time: 20m
        exp_samples: []

  - name: a monitor on NATS lacks producers only if it has no publishers
    interval: 1m
    input_series:
      - {series: 'qtree_rings{instance="fed"}', values: 0x20}
      - {series: 'qtree_publishers{instance="fed"}', values: 3x20}
      - {series: 'qtree_rings{instance="starved"}', values: 0x20}
      - {series: 'qtree_publishers{instance="starved"}', values: 0x20}
      - {series: 'qtree_rings{instance="sidecar"}', values: 2x20}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QtreeNoProducers", instance="starved"}', value: 1}

  - name: everything else that can go wrong
    interval: 1m
    input_series:
      - {series: 'up{job="qtree"}', values: 0x20}
      - {series: 'qtree_lost_events_total{instance="a"}', values: 0+1x20}
      - {series: 'qtree_missed_events_total{instance="a"}', values: 0x20}
      - {series: 'qtree_lost_events_total{instance="b"}', values: 0x20}
      - {series: 'qtree_oldest_obligation_age_seconds{instance="b"}', values: 0+60x20}
      - {series: qtree_unchecked_events_total, values: 0+1x20}
      - {series: qtree_invalid_events_total, values: 0+1x20}
      - {series: qtree_recording_errors_total, values: 0x15 1x4}
      - {series: qtree_lag_seconds, values: 0+60x20}
      - {series: qtree_refused_rings, values: 1x20}
      - {series: qtree_rings, values: 0x20}
    promql_expr_test:
      - expr: count(count by (alertname) (ALERTS{alertstate="firing"}))
        eval_time: 20m
        exp_samples:
          - {labels: '{}', value: 9}
