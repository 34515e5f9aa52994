# docs/monitoring.md says what to do about each. Test with `promtool test rules alerts.test.yml`.
# Fleet rules drop the instance, so that an alert outlasts its fleet's move to another worker.
groups:
  - name: fleetband-service
    rules:
      - alert: FleetbandNoWorker
        expr: absent(fleetband_ready == 1)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "No worker is ready, so no intervals are being published."

      - alert: FleetbandWorkerDown
        expr: up{job="fleetband"} == 0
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

      - alert: FleetbandSlowPublishing
        expr: histogram_quantile(0.95, sum by (le) (rate(fleetband_publish_latency_seconds_bucket[2h]))) > 60
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Intervals take over a minute to publish."

      - alert: FleetbandMessagesExpired
        expr: sum(increase(fleetband_incidents_total{kind="expired"}[1h])) > 0
        labels: { severity: critical }
        annotations:
          summary: "Input expired from Kafka before any worker had read it."

      - alert: FleetbandInvalidMessages
        expr: sum(increase(fleetband_incidents_total{kind="invalid"}[1h])) > 10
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
        expr: max by (fleet) (fleetband_fleet_halted) == 1
        labels: { severity: critical }
        annotations:
          summary: "The engine has halted {{ $labels.fleet }}."

      - alert: FleetbandIntervalsStale
        expr: max by (fleet) (fleetband_fleet_fresh) == 0
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.fleet }} has no fresh intervals."

      - alert: FleetbandCoverageLow
        expr: max by (fleet) (fleetband_coverage_low) == 1
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "The intervals of {{ $labels.fleet }} cover less than chance explains."

      - alert: FleetbandZoneCoverageLow
        expr: max by (fleet) (fleetband_fleet_low_zones) > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "A zone of {{ $labels.fleet }} covers less than chance explains."

      - alert: FleetbandCoverageHigh
        expr: max by (fleet) (fleetband_coverage_high) == 1
        for: 1d
        labels: { severity: info }
        annotations:
          summary: "The intervals of {{ $labels.fleet }} are wider than they need be."

      - alert: FleetbandForecastsMissing
        expr: max by (fleet) (fleetband_fleet_missing_ratio) > 0.1
        for: 2h
        labels: { severity: warning }
        annotations:
          summary: "Over a tenth of {{ $labels.fleet }} runs on fallback forecasts."

      - alert: FleetbandReadingsLate
        expr: max by (fleet) (fleetband_fleet_readings_late) == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.fleet }} has had too few readings for two days."
