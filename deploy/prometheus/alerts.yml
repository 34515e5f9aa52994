# docs/monitoring.md says what to do about each. Test with `promtool test rules alerts.test.yml`.
# Fleet rules drop the instance and look back five minutes, so that an alert's clock runs on while
# its fleet moves to another worker.
groups:
  - name: fleetband-service
    rules:
      # A worker finds much as it starts, before its first scrape, and `increase` does not count
      # the value that a series is born with.
      - record: fleetband:incidents:last_hour
        expr: >-
          sum by (kind) (
            (max_over_time(fleetband_incidents_total[1h]) unless fleetband_incidents_total offset 1h)
            or increase(fleetband_incidents_total[1h])
          )

      - record: fleetband:workers:up
        expr: sum(up{job="fleetband"}) or vector(0)

      - alert: FleetbandNoWorker
        expr: absent(fleetband_ready == 1)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "No worker is ready, so no intervals are being published."

      # A stopped container leaves service discovery, and its `up` with it. One that has been
      # replaced does not count, since then as many are up as usual.
      - alert: FleetbandWorkerDown
        expr: >-
          up{job="fleetband"} == 0
          or (max_over_time(up{job="fleetband"}[1h]) unless up{job="fleetband"})
          and on () fleetband:workers:up
          < floor(quantile_over_time(0.9, fleetband:workers:up[6h]))
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."

      - alert: FleetbandWorkerNotReady
        expr: max by (instance) (fleetband_ready) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is not ready. `fleetband status` says why."

      - alert: FleetbandServerUnreachable
        expr: min by (server) (fleetband_server_up) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "A worker cannot reach {{ $labels.server }}."

      - alert: FleetbandFallingBehind
        expr: sum by (topic) (fleetband_lag_messages{topic!="history"}) > 100
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The workers are behind on {{ $labels.topic }}."

      - alert: FleetbandStalled
        expr: max by (topic) (fleetband_stalled_seconds) > 300
        labels: { severity: critical }
        annotations:
          summary: "Messages wait on {{ $labels.topic }}, and none is being read."

      - alert: FleetbandSlowPublishing
        expr: histogram_quantile(0.95, sum by (le) (rate(fleetband_publish_latency_seconds_bucket[2h]))) > 60
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Intervals take over a minute to publish."

      - alert: FleetbandMessagesExpired
        expr: sum(fleetband:incidents:last_hour{kind="expired"}) > 0
        labels: { severity: critical }
        annotations:
          summary: "Input expired from Kafka before any worker had read it."

      - alert: FleetbandOffsetsReset
        expr: sum(fleetband:incidents:last_hour{kind="offset_reset"}) > 0
        labels: { severity: warning }
        annotations:
          summary: "A topic was cut short or made anew, or the group's offset did not fit it."

      - alert: FleetbandOutputUnsent
        expr: sum(fleetband:incidents:last_hour{kind="unsent"}) > 0
        labels: { severity: critical }
        annotations:
          summary: "An output was too large for its topic, so subscribers did not get it."

      - alert: FleetbandServersUnfit
        expr: sum(fleetband_diagnoses{severity!="warning"}) > 0
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "Kafka or Redis may lose data. `fleetband status` says how to mend it."

      - alert: FleetbandInvalidMessages
        expr: sum(fleetband:incidents:last_hour{kind="invalid"}) > 10
        labels: { severity: warning }
        annotations:
          summary: "Messages cannot be parsed. The dashboard lists the reasons."

      - alert: FleetbandFleetsLeftOut
        expr: sum(fleetband_fleets_left_out) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Some fleets have no metrics, and so no alerts. Add workers."

  - name: fleetband-fleets
    rules:
      - alert: FleetbandFleetHalted
        expr: max by (fleet) (last_over_time(fleetband_fleet_halted[5m])) == 1
        labels: { severity: critical }
        annotations:
          summary: "The engine has halted {{ $labels.fleet }}."

      - alert: FleetbandIntervalsStale
        expr: max by (fleet) (last_over_time(fleetband_fleet_fresh[5m])) == 0
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.fleet }} has no fresh intervals."

      - alert: FleetbandCoverageLow
        expr: max by (fleet) (last_over_time(fleetband_coverage_low[5m])) == 1
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "The intervals of {{ $labels.fleet }} cover less than chance explains."

      - alert: FleetbandZoneCoverageLow
        expr: max by (fleet) (last_over_time(fleetband_fleet_low_zones[5m])) > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "A zone of {{ $labels.fleet }} covers less than chance explains."

      - alert: FleetbandSpanCoverageLow
        expr: max by (fleet) (last_over_time(fleetband_fleet_low_spans[5m])) > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "The energy or ramp intervals of {{ $labels.fleet }} cover too little."

      - alert: FleetbandCoverageHigh
        expr: max by (fleet) (last_over_time(fleetband_coverage_high[5m])) == 1
        for: 1d
        labels: { severity: info }
        annotations:
          summary: "The intervals of {{ $labels.fleet }} are wider than they need be."

      - alert: FleetbandForecastsMissing
        expr: max by (fleet) (last_over_time(fleetband_fleet_missing_ratio[5m])) > 0.1
        for: 2h
        labels: { severity: warning }
        annotations:
          summary: "Over a tenth of {{ $labels.fleet }} runs on fallback forecasts."

      - alert: FleetbandReadingsLate
        expr: max by (fleet) (last_over_time(fleetband_fleet_readings_late[5m])) == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.fleet }} has had too few readings for two days."
