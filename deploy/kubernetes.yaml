# Two servers on one Postgres database. Build the image and push it where your cluster can pull it,
# put its name below, and make the secret:
#
#   kubectl create secret generic orthoplex \
#     --from-literal=ORTHOPLEX_API_KEY="$(openssl rand -hex 32)" \
#     --from-literal=ORTHOPLEX_READ_KEY="$(openssl rand -hex 32)" \
#     --from-literal=ORTHOPLEX_DATABASE=postgres://USER:PASSWORD@HOST/NAME
#
# Give Prometheus the read key, for alerts.yaml. For backups, add ORTHOPLEX_BACKUP_TO and the AWS_
# variables to the secret. Before you change to a new release, scale to 0: docs/operations.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: orthoplex
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: orthoplex }
  template:
    metadata:
      labels: { app.kubernetes.io/name: orthoplex }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 40 # the pause below, and the 27 seconds that a stop can take
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: orthoplex
          image: orthoplex
          imagePullPolicy: IfNotPresent
          envFrom:
            - secretRef: { name: orthoplex }
          env:
            - { name: ORTHOPLEX_WORKERS, value: "2" }
            - { name: ORTHOPLEX_LOG_FORMAT, value: json }
            - { name: ORTHOPLEX_SLOW_MS, value: "1000" }
          ports:
            - { name: http, containerPort: 7373 }
            - { name: grpc, containerPort: 6334 }
          resources: # see "Size a machine" in docs/memory.md
            requests: { cpu: "2", memory: 2Gi }
            limits: { memory: 2Gi }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
          lifecycle:
            preStop: # so that the Service stops sending requests before the port closes
              exec: { command: [sleep, "5"] }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: cache, mountPath: /data }
            - { name: tmp, mountPath: /tmp }
      volumes: # the data is in Postgres; the index, models and Qdrant's snapshots go with the pod
        - { name: cache, emptyDir: {} }
        - { name: tmp, emptyDir: {} }
---
apiVersion: v1
kind: Service
metadata:
  name: orthoplex
spec:
  selector: { app.kubernetes.io/name: orthoplex }
  ports:
    - { name: http, port: 7373, targetPort: http }
    - { name: grpc, port: 6334, targetPort: grpc }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: orthoplex
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: orthoplex }
