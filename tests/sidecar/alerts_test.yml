# For `promtool test rules`. Each test but the last lists every alert that fired in the last 7 of its
# 20 minutes, so the other instances show when a rule is quiet.
rule_files:
  - ../../deploy/alerts.yml
evaluation_interval: 1m

tests:
  - name: a violation pages, even one that was there at the first scrape
    interval: 1m
    input_series:
      - {series: 'qtree_violations_total{instance="fires", rule="two-leaders"}', values: 1x20}
      - {series: 'qtree_violations_total{instance="clean", rule="two-leaders"}', values: 0x20}
      - {series: 'qtree_violations_total{instance="resolved", rule="two-leaders"}', values: 1x20}
      - {series: 'qtree_open_incidents{instance="resolved"}', values: 0x20}
    promql_expr_test:
      - expr: &fired group by (alertname, instance) (count_over_time(ALERTS{alertstate="firing"}[7m]))
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QtreeSafetyViolation", instance="fires"}', value: 1}

  - name: a page names the rules of the open incidents, and no others
    interval: 1m
    input_series:
      - {series: 'qtree_violations_total{instance="a", rule="two-leaders"}', values: 1x20}
      - {series: 'qtree_violations_total{instance="a", rule="forgot-ack"}', values: 1x20}
      - {series: 'qtree_open_violations{instance="a", rule="two-leaders"}', values: 1x20}
      - {series: 'qtree_open_incidents{instance="a"}', values: 1x20}
      - {series: 'qtree_open_incidents{instance="unlisted"}', values: 1x20}
    promql_expr_test:
      - expr: group by (instance, rule) (ALERTS)
        eval_time: 20m
        exp_samples:
          - {labels: '{instance="a", rule="two-leaders"}', value: 1}
          - {labels: '{instance="unlisted"}', value: 1}

  - name: a monitor that is down, but not one that restarts
    interval: 1m
    input_series:
      - {series: 'up{instance="fires", job="qtree"}', values: 1x10 0x9}
      - {series: 'up{instance="restarts", job="qtree"}', values: 1x18 0 0}
      - {series: 'up{instance="other", job="node"}', values: 0x20}
    promql_expr_test:
      - expr: *fired
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QtreeDown", instance="fires"}', value: 1}

  - name: a loss, but not an old one or what an earlier sidecar checked
    interval: 1m
    input_series:
      - {series: 'qtree_lost_events_total{instance="fires"}', values: 0x15 1x4}
      - {series: 'qtree_missed_events_total{instance="fires"}', values: 0x20}
      - {series: 'qtree_lost_events_total{instance="old"}', values: 0x2 5x17}
      - {series: 'qtree_missed_events_total{instance="old"}', values: 0x20}
      - {series: 'qtree_lost_events_total{instance="restarted"}', values: 0x15 900x4}
      - {series: 'qtree_missed_events_total{instance="restarted"}', values: 0x15 900x4}
    promql_expr_test:
      - expr: *fired
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QtreeEventsLost", instance="fires"}', value: 1}

  - name: unchecked events, but not old ones
    interval: 1m
    input_series:
      - {series: 'qtree_unchecked_events_total{instance="fires"}', values: 0x15 1x4}
      - {series: 'qtree_unchecked_events_total{instance="old"}', values: 0x2 5x17}
    promql_expr_test:
      - expr: *fired
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QtreeEventsUnchecked", instance="fires"}', value: 1}

  - name: invalid events, but not old ones
    interval: 1m
    input_series:
      - {series: 'qtree_invalid_events_total{instance="fires"}', values: 0x15 1x4}
      - {series: 'qtree_invalid_events_total{instance="old"}', values: 0x2 5x17}
    promql_expr_test:
      - expr: *fired
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QtreeEventsInvalid", instance="fires"}', value: 1}

  - name: a stuck event, even after a loss, but not one that the loss explains
    interval: 1m
    input_series:
      - {series: 'qtree_stuck_obligation_age_seconds{instance="fires"}', values: 0+60x20}
      - {series: 'qtree_stuck_obligation_age_seconds{instance="fires-after-a-loss"}', values: 0x5 0+60x14}
      - {series: 'qtree_oldest_obligation_age_seconds{instance="fires-after-a-loss"}', values: 86400+60x20}
      - {series: 'qtree_lost_events_total{instance="fires-after-a-loss"}', values: 900x20}
      - {series: 'qtree_stuck_obligation_age_seconds{instance="explained"}', values: 0x20}
      - {series: 'qtree_oldest_obligation_age_seconds{instance="explained"}', values: 86400+60x20}
      - {series: 'qtree_lost_events_total{instance="explained"}', values: 900x20}
      - {series: 'qtree_stuck_obligation_age_seconds{instance="explained-by-an-invalid-event"}', values: 0x20}
      - {series: 'qtree_oldest_obligation_age_seconds{instance="explained-by-an-invalid-event"}', values: 86400+60x20}
      - {series: 'qtree_lost_events_total{instance="explained-by-an-invalid-event"}', values: 0x20}
      - {series: 'qtree_stuck_obligation_age_seconds{instance="busy"}', values: 1x20}
      - {series: 'qtree_oldest_obligation_age_seconds{instance="fires-in-release-1"}', values: 0+60x20}
      - {series: 'qtree_lost_events_total{instance="fires-in-release-1"}', values: 0x20}
      - {series: 'qtree_oldest_obligation_age_seconds{instance="explained-in-release-1"}', values: 0+60x20}
      - {series: 'qtree_lost_events_total{instance="explained-in-release-1"}', values: 900x20}
    promql_expr_test:
      - expr: *fired
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QtreeObligationStuck", instance="fires"}', value: 1}
          - {labels: '{alertname="QtreeObligationStuck", instance="fires-after-a-loss"}', value: 1}
          - {labels: '{alertname="QtreeObligationStuck", instance="fires-in-release-1"}', value: 1}

  - name: a silent replica, but not an idle one or one that restarts
    interval: 1m
    input_series:
      - {series: 'qtree_source_silent_seconds{instance="fires", source="n3"}', values: 0x15 0+60x4}
      - {series: 'qtree_source_silent_seconds{instance="idle", source="n1"}', values: 0x20}
      - {series: 'qtree_source_last_heard_seconds{instance="idle", source="n1"}', values: 0+60x20}
      - {series: 'qtree_source_silent_seconds{instance="restarts", source="n2"}', values: 0x18 30 90}
      - {series: 'qtree_source_silent_seconds{instance="settles-slowly", source="n2"}', values: 0+60x20}
      - {series: 'qtree_silent_sources{instance="settles-slowly"}', values: 0x20}
    promql_expr_test:
      - expr: *fired
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QtreeReplicaSilent", instance="fires"}', value: 1}

  - name: a monitor that is stuck or cut off, but not for a moment, and not as lag too
    interval: 1m
    input_series:
      - {series: 'qtree_healthy{instance="fires"}', values: 1x10 0x9}
      - {series: 'qtree_lag_seconds{instance="fires"}', values: 0x10 0+60x9}
      - {series: 'qtree_healthy{instance="reconnects"}', values: 1x15 0 1x3}
    promql_expr_test:
      - expr: *fired
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QtreeNotChecking", instance="fires"}', value: 1}

  - name: lag that lasts, but not a burst
    interval: 1m
    input_series:
      - {series: 'qtree_lag_seconds{instance="fires"}', values: 0+60x20}
      - {series: 'qtree_healthy{instance="fires"}', values: 1x20}
      - {series: 'qtree_lag_seconds{instance="burst"}', values: 0x15 40 0x3}
    promql_expr_test:
      - expr: *fired
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QtreeLagging", instance="fires"}', value: 1}

  - name: a refused ring, but not one that soon opens
    interval: 1m
    input_series:
      - {series: 'qtree_refused_rings{instance="fires"}', values: 0x15 1x4}
      - {series: 'qtree_refused_rings{instance="opens"}', values: 0x15 1 0x3}
    promql_expr_test:
      - expr: *fired
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QtreeRingRefused", instance="fires"}', value: 1}

  - name: no rings, or on NATS no publishers
    interval: 1m
    input_series:
      - {series: 'qtree_rings{instance="fires"}', values: 0x20}
      - {series: 'qtree_rings{instance="fires-on-nats"}', values: 0x20}
      - {series: 'qtree_publishers{instance="fires-on-nats"}', values: 0x20}
      - {series: 'qtree_rings{instance="sidecar"}', values: 2x20}
      - {series: 'qtree_rings{instance="nats"}', values: 0x20}
      - {series: 'qtree_publishers{instance="nats"}', values: 3x20}
      - {series: 'qtree_publishers{instance="fires-with-idle-forwarders"}', values: 3x20}
      - {series: 'qtree_impaired{instance="fires-with-idle-forwarders", reason="unattached"}', values: 1x20}
    promql_expr_test:
      - expr: *fired
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QtreeNoProducers", instance="fires"}', value: 1}
          - {labels: '{alertname="QtreeNoProducers", instance="fires-on-nats"}', value: 1}
          - {labels: '{alertname="QtreeNoProducers", instance="fires-with-idle-forwarders"}', value: 1}

  - name: a recording that fails, but not one that did long ago
    interval: 1m
    input_series:
      - {series: 'qtree_recording_errors_total{instance="fires"}', values: 0x15 1x4}
      - {series: 'qtree_recording_errors_total{instance="old"}', values: 1x20}
    promql_expr_test:
      - expr: *fired
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QtreeRecordingFailed", instance="fires"}', value: 1}

  - name: a checkpoint that stays behind, but not one that recovers
    interval: 1m
    input_series:
      - {series: 'qtree_checkpoint_age_seconds{instance="fires"}', values: 0x10 0+60x9}
      - {series: 'qtree_checkpoint_age_seconds{instance="recovers"}', values: 0x15 30 90 0x2}
    promql_expr_test:
      - expr: *fired
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QtreeCheckpointStale", instance="fires"}', value: 1}

  - name: a standing that stays impaired, but not one that settles
    interval: 1m
    input_series:
      - {series: 'qtree_standing{instance="fires", standing="impaired"}', values: 1x20}
      - {series: 'qtree_standing{instance="settles", standing="impaired"}', values: 0x10 1 1 0x7}
      - {series: 'qtree_standing{instance="settles", standing="watching"}', values: 1x20}
    promql_expr_test:
      - expr: *fired
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QtreeImpaired", instance="fires"}', value: 1}

  - name: each alert fires, and clears once its cause has gone
    interval: 1m
    input_series:
      - {series: 'qtree_open_incidents{instance="a"}', values: 1x20 0x40}
      - {series: 'qtree_open_violations{instance="a", rule="two-leaders"}', values: 1x20 stale}
      - {series: 'qtree_violations_total{instance="a", rule="two-leaders"}', values: 1x61}
      - {series: 'qtree_standing{instance="a", standing="impaired"}', values: 1x20 0x40}
      - {series: 'up{instance="a", job="qtree"}', values: 0x20 1x40}
      - {series: 'qtree_lost_events_total{instance="a"}', values: 0x15 9x45}
      - {series: 'qtree_missed_events_total{instance="a"}', values: 0x61}
      - {series: 'qtree_unchecked_events_total{instance="a"}', values: 0x15 9x45}
      - {series: 'qtree_invalid_events_total{instance="a"}', values: 0x15 9x45}
      - {series: 'qtree_stuck_obligation_age_seconds{instance="a"}', values: 0+60x20 0x40}
      - {series: 'qtree_source_silent_seconds{instance="a", source="n3"}', values: 0+60x20 0x40}
      - {series: 'qtree_silent_sources{instance="a"}', values: 0 1x19 0x40}
      - {series: 'qtree_healthy{instance="a"}', values: 0x20 1x40}
      - {series: 'qtree_lag_seconds{instance="b"}', values: 0+60x20 0x40}
      - {series: 'qtree_refused_rings{instance="a"}', values: 1x20 0x40}
      - {series: 'qtree_rings{instance="a"}', values: 0x20 2x40}
      - {series: 'qtree_impaired{instance="a", reason="unattached"}', values: 1x20 stale}
      - {series: 'qtree_recording_errors_total{instance="a"}', values: 0x15 1x45}
      - {series: 'qtree_checkpoint_age_seconds{instance="a"}', values: 0+60x20 0x40}
    promql_expr_test:
      - expr: &firing count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="QtreeSafetyViolation"}', value: 1}
          - {labels: '{alertname="QtreeImpaired"}', value: 1}
          - {labels: '{alertname="QtreeDown"}', value: 1}
          - {labels: '{alertname="QtreeEventsLost"}', value: 1}
          - {labels: '{alertname="QtreeEventsUnchecked"}', value: 1}
          - {labels: '{alertname="QtreeEventsInvalid"}', value: 1}
          - {labels: '{alertname="QtreeObligationStuck"}', value: 1}
          - {labels: '{alertname="QtreeReplicaSilent"}', value: 1}
          - {labels: '{alertname="QtreeNotChecking"}', value: 1}
          - {labels: '{alertname="QtreeLagging"}', value: 1}
          - {labels: '{alertname="QtreeRingRefused"}', value: 1}
          - {labels: '{alertname="QtreeNoProducers"}', value: 1}
          - {labels: '{alertname="QtreeRecordingFailed"}', value: 1}
          - {labels: '{alertname="QtreeCheckpointStale"}', value: 1}
      - expr: *firing
        eval_time: 60m
        exp_samples: []
