apiVersion: 1
providers:
  - name: Fleetband
    type: file
    options:
      path: /etc/grafana/dashboards
