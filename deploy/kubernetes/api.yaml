apiVersion: apps/v1
kind: Deployment
metadata:
  name: nextcheck-api
  labels: {app.kubernetes.io/name: nextcheck, app.kubernetes.io/component: api}
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app.kubernetes.io/name: nextcheck, app.kubernetes.io/component: api}
  template:
    metadata:
      labels: {app.kubernetes.io/name: nextcheck, app.kubernetes.io/component: api}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8000"
        prometheus.io/path: /metrics
    spec:
      terminationGracePeriodSeconds: 45
      automountServiceAccountToken: false
      enableServiceLinks: false # they would set NEXTCHECK_PORT to a URL
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - name: tmp
          emptyDir: {medium: Memory, sizeLimit: 256Mi}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: nextcheck, app.kubernetes.io/component: api}
      containers:
        - name: api
          image: nextcheck:local
          args: [api]
          ports:
            - {name: http, containerPort: 8000}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
          envFrom:
            - configMapRef: {name: nextcheck}
          env:
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: nextcheck, key: REDIS_PASSWORD}
            - name: NEXTCHECK_REDIS_URL
              value: redis://:$(REDIS_PASSWORD)@nextcheck-redis:6379/0
            - name: NEXTCHECK_API_KEYS
              valueFrom:
                secretKeyRef: {name: nextcheck, key: NEXTCHECK_API_KEYS}
            - name: NEXTCHECK_WEBHOOK_HOSTS
              valueFrom:
                secretKeyRef: {name: nextcheck, key: NEXTCHECK_WEBHOOK_HOSTS, optional: true}
            - name: NEXTCHECK_WEBHOOK_SECRET
              valueFrom:
                secretKeyRef: {name: nextcheck, key: NEXTCHECK_WEBHOOK_SECRET, optional: true}
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 3Gi} # holds one client's two body readers; several clients can have six
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 3
          # A high threshold, so that while Redis restarts callers get a 503 with Retry-After and not a refused connection.
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 12
          lifecycle:
            preStop: # keeps listening until the Service has stopped sending requests here
              exec:
                command: [sleep, "5"]
---
apiVersion: v1
kind: Service
metadata:
  name: nextcheck
  labels: {app.kubernetes.io/name: nextcheck, app.kubernetes.io/component: api}
spec:
  selector: {app.kubernetes.io/name: nextcheck, app.kubernetes.io/component: api}
  ports:
    - {name: http, port: 80, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: nextcheck-api
  labels: {app.kubernetes.io/name: nextcheck, app.kubernetes.io/component: api}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: nextcheck, app.kubernetes.io/component: api}
