# A worker has no port to probe. If one hangs its heartbeat stops, and its tasks go to the others.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: nextcheck-worker-batch
  labels: {app.kubernetes.io/name: nextcheck, app.kubernetes.io/component: worker-batch}
spec:
  minReadySeconds: 15 # a rollout keeps the old pod until the new one has had time to connect
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app.kubernetes.io/name: nextcheck, app.kubernetes.io/component: worker-batch}
  template:
    metadata:
      labels: {app.kubernetes.io/name: nextcheck, app.kubernetes.io/component: worker-batch}
    spec:
      terminationGracePeriodSeconds: 40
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
      containers:
        - name: worker
          image: nextcheck:local
          args: [worker, --queue, batch]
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
          resources:
            requests: {cpu: "1", memory: 768Mi}
            limits: {memory: 2560Mi}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: nextcheck-worker-batch
  labels: {app.kubernetes.io/name: nextcheck, app.kubernetes.io/component: worker-batch}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: nextcheck-worker-batch}
  minReplicas: 1
  maxReplicas: 8
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 80}
