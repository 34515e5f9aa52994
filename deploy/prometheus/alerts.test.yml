# Each alert stays quiet at first, and then fires. Series appear as they really do: a counter may be
# above zero at its first scrape, and a worker's series go stale when it stops.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - { series: 'fleetband_ready{job="fleetband",instance="w1"}', values: 1x9 stale }
    alert_rule_test:
      - { eval_time: 9m, alertname: FleetbandNoWorker }
      - eval_time: 13m
        alertname: FleetbandNoWorker
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "No worker is ready, so no intervals are being published." }

  - interval: 1m
    input_series:
      - { series: 'up{job="fleetband",instance="w1"}', values: 1x9 0x60 }
    alert_rule_test:
      - { eval_time: 12m, alertname: FleetbandWorkerDown }
      - eval_time: 16m
        alertname: FleetbandWorkerDown
        exp_alerts:
          - exp_labels: { severity: warning, job: fleetband, instance: w1 }
            exp_annotations: { summary: "w1 cannot be scraped." }

  # One of two leaves service discovery.
  - interval: 1m
    input_series:
      - { series: 'up{job="fleetband",instance="w1"}', values: 1x9 stale }
      - { series: 'up{job="fleetband",instance="w2"}', values: 1x60 }
    alert_rule_test:
      - { eval_time: 12m, alertname: FleetbandWorkerDown }
      - eval_time: 16m
        alertname: FleetbandWorkerDown
        exp_alerts:
          - exp_labels: { severity: warning, job: fleetband, instance: w1 }
            exp_annotations: { summary: "w1 cannot be scraped." }

  # One is replaced, and for two minutes both run.
  - interval: 1m
    input_series:
      - { series: 'up{job="fleetband",instance="w1"}', values: 1x60 stale }
      - { series: 'up{job="fleetband",instance="w2"}', values: _x59 1x60 }
    alert_rule_test:
      - { eval_time: 70m, alertname: FleetbandWorkerDown }

  - interval: 1m
    input_series:
      - { series: 'fleetband_stalled_seconds{job="fleetband",instance="w1",topic="forecasts"}', values: 0x9 0+60x20 }
    alert_rule_test:
      - { eval_time: 14m, alertname: FleetbandStalled }
      - eval_time: 16m
        alertname: FleetbandStalled
        exp_alerts:
          - exp_labels: { severity: critical, topic: forecasts }
            exp_annotations: { summary: "Messages wait on forecasts, and none is being read." }

  - interval: 1m
    input_series:
      - { series: 'fleetband_incidents_total{job="fleetband",instance="w1",kind="offset_reset"}', values: 0x99 1x9 }
    alert_rule_test:
      - { eval_time: 99m, alertname: FleetbandOffsetsReset }
      - eval_time: 101m
        alertname: FleetbandOffsetsReset
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "A topic was cut short or made anew, or the group's offset did not fit it." }

  # The worker is gone after one scrape.
  - interval: 1m
    input_series:
      - { series: 'fleetband_incidents_total{job="fleetband",instance="w1",kind="unsent"}', values: _x10 1 stale }
    alert_rule_test:
      - { eval_time: 9m, alertname: FleetbandOutputUnsent }
      - eval_time: 40m
        alertname: FleetbandOutputUnsent
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "An output was too large for its topic, so subscribers did not get it." }

  - interval: 1m
    input_series:
      - { series: 'fleetband_diagnoses{job="fleetband",instance="w1",severity="error"}', values: _x10 1x60 }
    alert_rule_test:
      - { eval_time: 20m, alertname: FleetbandServersUnfit }
      - eval_time: 26m
        alertname: FleetbandServersUnfit
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "Kafka or Redis may lose data. `fleetband status` says how to mend it." }

  - interval: 1m
    input_series:
      - { series: 'fleetband_ready{job="fleetband",instance="w1"}', values: 1x9 0x60 }
    alert_rule_test:
      - { eval_time: 12m, alertname: FleetbandWorkerNotReady }
      - eval_time: 16m
        alertname: FleetbandWorkerNotReady
        exp_alerts:
          - exp_labels: { severity: warning, instance: w1 }
            exp_annotations: { summary: "w1 is not ready. `fleetband status` says why." }

  - interval: 1m
    input_series:
      - { series: 'fleetband_server_up{job="fleetband",instance="w1",server="redis"}', values: 1x9 0x60 }
      - { series: 'fleetband_server_up{job="fleetband",instance="w1",server="kafka"}', values: 1x70 }
    alert_rule_test:
      - { eval_time: 10m, alertname: FleetbandServerUnreachable }
      - eval_time: 13m
        alertname: FleetbandServerUnreachable
        exp_alerts:
          - exp_labels: { severity: critical, server: redis }
            exp_annotations: { summary: "A worker cannot reach redis." }

  - interval: 1m
    input_series:
      - { series: 'fleetband_lag_messages{job="fleetband",instance="w1",topic="journal"}', values: 0 5000x5 0x3 500x60 }
    alert_rule_test:
      - { eval_time: 20m, alertname: FleetbandFallingBehind }
      - eval_time: 30m
        alertname: FleetbandFallingBehind
        exp_alerts:
          - exp_labels: { severity: warning, topic: journal }
            exp_annotations: { summary: "The workers are behind on journal." }

  - interval: 1m
    input_series:
      - { series: 'fleetband_publish_latency_seconds_bucket{le="60.0"}', values: 0+1x30 30x40 }
      - { series: 'fleetband_publish_latency_seconds_bucket{le="300.0"}', values: 0+1x70 }
      - { series: 'fleetband_publish_latency_seconds_bucket{le="+Inf"}', values: 0+1x70 }
    alert_rule_test:
      - { eval_time: 30m, alertname: FleetbandSlowPublishing }
      - eval_time: 60m
        alertname: FleetbandSlowPublishing
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "Intervals take over a minute to publish." }

  - interval: 1m
    input_series:
      - { series: 'fleetband_incidents_total{job="fleetband",instance="w1",kind="expired"}', values: _x10 15x90 }
    alert_rule_test:
      - { eval_time: 9m, alertname: FleetbandMessagesExpired }
      - { eval_time: 75m, alertname: FleetbandMessagesExpired }
      - eval_time: 11m
        alertname: FleetbandMessagesExpired
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "Input expired from Kafka before any worker had read it." }

  - interval: 1m
    input_series:
      - { series: 'fleetband_incidents_total{job="fleetband",instance="w1",kind="invalid"}', values: _x10 50x60 }
    alert_rule_test:
      - { eval_time: 9m, alertname: FleetbandInvalidMessages }
      - eval_time: 11m
        alertname: FleetbandInvalidMessages
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "Messages cannot be parsed. The dashboard lists the reasons." }

  - interval: 1m
    input_series:
      - { series: 'fleetband_fleets_left_out{job="fleetband",instance="w1"}', values: 0x9 3x60 }
    alert_rule_test:
      - { eval_time: 20m, alertname: FleetbandFleetsLeftOut }
      - eval_time: 30m
        alertname: FleetbandFleetsLeftOut
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "Some fleets have no metrics, and so no alerts. Add workers." }

  - interval: 1m
    input_series:
      - { series: 'fleetband_fleet_halted{fleet="north"}', values: 0x9 1x60 }
    alert_rule_test:
      - { eval_time: 9m, alertname: FleetbandFleetHalted }
      - eval_time: 10m
        alertname: FleetbandFleetHalted
        exp_alerts:
          - exp_labels: { severity: critical, fleet: north }
            exp_annotations: { summary: "The engine has halted north." }

  - interval: 1m
    input_series:
      - { series: 'fleetband_fleet_fresh{fleet="north"}', values: 1x9 0x60 }
    alert_rule_test:
      - { eval_time: 20m, alertname: FleetbandIntervalsStale }
      - eval_time: 30m
        alertname: FleetbandIntervalsStale
        exp_alerts:
          - exp_labels: { severity: critical, fleet: north }
            exp_annotations: { summary: "north has no fresh intervals." }

  - interval: 1m
    input_series:
      - { series: 'fleetband_coverage_low{fleet="north",instance="w1",days="7"}', values: 0x9 1x9 stale }
      - { series: 'fleetband_coverage_low{fleet="north",instance="w2",days="7"}', values: _x20 1x40 }
      - { series: 'fleetband_coverage_low{fleet="north",instance="w2",days="30"}', values: _x20 0x40 }
    alert_rule_test:
      - { eval_time: 20m, alertname: FleetbandCoverageLow }
      - eval_time: 26m
        alertname: FleetbandCoverageLow
        exp_alerts:
          - exp_labels: { severity: critical, fleet: north }
            exp_annotations: { summary: "The intervals of north cover less than chance explains." }

  - interval: 1m
    input_series:
      - { series: 'fleetband_fleet_low_zones{fleet="north"}', values: 0x9 2x90 }
      - { series: 'fleetband_fleet_low_spans{fleet="north"}', values: 0x9 1x90 }
    alert_rule_test:
      - { eval_time: 60m, alertname: FleetbandSpanCoverageLow }
      - eval_time: 75m
        alertname: FleetbandSpanCoverageLow
        exp_alerts:
          - exp_labels: { severity: warning, fleet: north }
            exp_annotations: { summary: "The energy or ramp intervals of north cover too little." }
      - { eval_time: 60m, alertname: FleetbandZoneCoverageLow }
      - eval_time: 75m
        alertname: FleetbandZoneCoverageLow
        exp_alerts:
          - exp_labels: { severity: warning, fleet: north }
            exp_annotations: { summary: "A zone of north covers less than chance explains." }

  - interval: 1m
    input_series:
      - { series: 'fleetband_coverage_high{fleet="north",instance="w1"}', values: 1x700 stale }
      - { series: 'fleetband_coverage_high{fleet="north",instance="w2"}', values: _x703 1x800 }
    alert_rule_test:
      - { eval_time: 23h, alertname: FleetbandCoverageHigh }
      - eval_time: 24h30m
        alertname: FleetbandCoverageHigh
        exp_alerts:
          - exp_labels: { severity: info, fleet: north }
            exp_annotations: { summary: "The intervals of north are wider than they need be." }

  - interval: 1m
    input_series:
      - { series: 'fleetband_fleet_missing_ratio{fleet="north"}', values: 0.05x129 0.3x130 }
    alert_rule_test:
      - { eval_time: 3h, alertname: FleetbandForecastsMissing }
      - eval_time: 4h15m
        alertname: FleetbandForecastsMissing
        exp_alerts:
          - exp_labels: { severity: warning, fleet: north }
            exp_annotations: { summary: "Over a tenth of north runs on fallback forecasts." }

  - interval: 1m
    input_series:
      - { series: 'fleetband_fleet_readings_late{fleet="north"}', values: 0x9 1x90 }
    alert_rule_test:
      - { eval_time: 60m, alertname: FleetbandReadingsLate }
      - eval_time: 80m
        alertname: FleetbandReadingsLate
        exp_alerts:
          - exp_labels: { severity: warning, fleet: north }
            exp_annotations: { summary: "north has had too few readings for two days." }
