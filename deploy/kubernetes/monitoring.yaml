# For the Prometheus Operator. Add whatever labels your Prometheus selects these by.
# This file is not whole: docs/deploying.md shows how the alert rules are put at its end.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: fleetband
spec:
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels: { app.kubernetes.io/name: fleetband }
  podMetricsEndpoints:
    - port: http
      interval: 15s
      authorization:
        credentials: { name: fleetband, key: FLEETBAND_HTTP_TOKEN }
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: fleetband
spec:
