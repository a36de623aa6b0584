# Prometheus alert rules for `qtree monitor --metrics`. They expect a scrape job named qtree.
# docs/runbook.md says what to do about each.
groups:
  - name: qtree
    rules:
      # It clears on `qtree resolve`. The second line is for incidents that are too many to list,
      # and the third for earlier releases, which cannot resolve.
      - alert: QtreeSafetyViolation
        expr: >
          qtree_open_violations
            or ignoring (rule) qtree_open_incidents > 0
            or (qtree_violations_total > 0 unless ignoring (rule) qtree_open_incidents)
        labels:
          severity: critical
        annotations:
          summary: "Consensus safety violated{{ with $labels.rule }}: {{ . }}{{ end }}"
          description: Replicas may disagree. The monitor's status page shows the events that prove it.

      # Whatever the reason, and even if it keeps changing.
      - alert: QtreeImpaired
        expr: qtree_standing{standing="impaired"} == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: A fork could be missed
          description: The status page and `qtree status` list the reasons.

      - alert: QtreeDown
        expr: up{job="qtree"} == 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: The sidecar is not running
          description: Nothing is checked, and events are dropped once the rings are full.

      # What an earlier sidecar read was checked by it, so a restart alone does not alert.
      - alert: QtreeEventsLost
        expr: increase((qtree_lost_events_total - qtree_missed_events_total)[10m:30s]) > 0
        labels:
          severity: warning
        annotations:
          summary: Events did not reach the checker
          description: A violation among them would be missed. Use larger rings, or let producers wait.

      - alert: QtreeEventsUnchecked
        expr: increase(qtree_unchecked_events_total[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: Events needed history that did not fit in memory
          description: Raise --memory.

      - alert: QtreeEventsInvalid
        expr: increase(qtree_invalid_events_total[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: Events make no sense under the protocol
          description: Check --protocol, and that rounds count from 1.

      # What waits for a lost event does so for ever, and that means nothing. The first metric
      # leaves those out. The rest is for monitors of the first release, which lack it.
      - alert: QtreeObligationStuck
        expr: >
          (qtree_stuck_obligation_age_seconds
            or (qtree_oldest_obligation_age_seconds and qtree_lost_events_total == 0)) > 300
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: An event has long been waiting for its add or commit
          description: A replica is not reporting, or acted on an entry that was never committed.

      # The second half waits for a --settle of more than a minute.
      - alert: QtreeReplicaSilent
        expr: qtree_source_silent_seconds >= 60 unless ignoring (source) qtree_silent_sources == 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.source }} is silent while its peers report"
          description: It is down, or its events do not arrive, and then a fork on its side is missed.

      - alert: QtreeNotChecking
        expr: qtree_healthy == 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: The monitor is running, but not checking
          description: It is stuck, or cut off from the broker. /healthz says which.

      - alert: QtreeLagging
        expr: qtree_lag_seconds > 10 unless qtree_healthy == 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: The checker is behind the producers
          description: It is short of CPU, or is catching up after an outage.

      - alert: QtreeRingRefused
        expr: qtree_refused_rings > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: A producer's ring cannot be read
          description: Its events are not checked. The sidecar's warnings give the cause.

      # A monitor on NATS has publishers, and never any rings. A publisher may outlive its producers.
      - alert: QtreeNoProducers
        expr: >
          qtree_publishers == 0 or (qtree_rings == 0 unless qtree_publishers)
            or max without (reason) (qtree_impaired{reason="unattached"})
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: No producer is attached
          description: Check that the server uses the same name and /dev/shm, or the same stream.

      - alert: QtreeRecordingFailed
        expr: increase(qtree_recording_errors_total[30m]) > 0
        labels:
          severity: warning
        annotations:
          summary: The recording could not be written
          description: Checking goes on, but the recording has gaps. The disk may be full.

      - alert: QtreeCheckpointStale
        expr: qtree_checkpoint_age_seconds > 60
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: The checkpoint is not being written
          description: Checking goes on, but a restart would lose what came since. The disk may be full.
