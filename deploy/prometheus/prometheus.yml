# For docker-compose.yml. docs/monitoring.md explains it.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: fleetband
    # The name resolves to every replica.
    dns_sd_configs:
      - { names: [worker], type: A, port: 6066, refresh_interval: 15s }
    # Where the workers have a token:
    # authorization: { credentials_file: /run/secrets/fleetband_http_token }
