# Workers for a Kafka and a Redis that you run already. docs/deploying.md explains it. First:
#   kubectl create secret generic fleetband --from-literal=FLEETBAND_HTTP_TOKEN=...
# Add FLEETBAND_KAFKA_PASSWORD and FLEETBAND_REDIS_PASSWORD to it as needed.
apiVersion: v1
kind: ConfigMap
metadata:
  name: fleetband
data:
  FLEETBAND_KAFKA: kafka:9092
  FLEETBAND_REDIS: redis://redis:6379/0
  FLEETBAND_REFRESH: "true"
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: fleetband
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: fleetband }
  template:
    metadata:
      labels: { app.kubernetes.io/name: fleetband }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # they would arrive as FLEETBAND_* variables
      # Outputs are equal to the last digit only on like processors. If your nodes differ within
      # this architecture, add node.kubernetes.io/instance-type.
      nodeSelector: { kubernetes.io/arch: amd64 }
      terminationGracePeriodSeconds: 20
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: worker
          image: fleetband:0.1.0 # built from deploy/Dockerfile, and pushed where your cluster pulls
          args: [worker]
          envFrom:
            - configMapRef: { name: fleetband }
            - secretRef: { name: fleetband }
          ports:
            - { name: http, containerPort: 6066 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            timeoutSeconds: 5
          resources:
            requests: { cpu: "1", memory: 1Gi }
            limits: { memory: 4Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: tmp, emptyDir: {} }
---
apiVersion: v1
kind: Service
metadata:
  name: fleetband
spec:
  selector: { app.kubernetes.io/name: fleetband }
  # No worker is ready while Kafka is away, but the dashboard and the API need only Redis.
  publishNotReadyAddresses: true
  ports:
    - { name: http, port: 6066, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: fleetband
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: fleetband }
