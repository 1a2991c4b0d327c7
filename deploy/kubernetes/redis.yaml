apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: nextcheck-redis
  labels: {app.kubernetes.io/name: nextcheck, app.kubernetes.io/component: redis}
spec:
  serviceName: nextcheck-redis
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: nextcheck, app.kubernetes.io/component: redis}
  template:
    metadata:
      labels: {app.kubernetes.io/name: nextcheck, app.kubernetes.io/component: redis}
    spec:
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 999
        fsGroup: 999
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: redis
          image: valkey/valkey:9.1
          # The queue lives here too, so nothing may be evicted. The slow log would keep pieces of deleted requests.
          command: [
            valkey-server,
            --requirepass, "$(REDISCLI_AUTH)",
            --dir, /data,
            --appendonly, "yes",
            --appendfsync, everysec,
            --save, "",
            --maxmemory, 2gb,
            --maxmemory-policy, noeviction,
            --slowlog-log-slower-than, "-1",
          ]
          ports:
            - {name: redis, containerPort: 6379}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: jobs, mountPath: /data}
          env:
            - name: REDISCLI_AUTH
              valueFrom:
                secretKeyRef: {name: nextcheck, key: REDIS_PASSWORD}
          resources:
            requests: {cpu: 250m, memory: 2560Mi}
            limits: {memory: 4Gi} # rewriting the log forks the process
          livenessProbe: # the port opens before the log has been read, however long that takes
            tcpSocket: {port: redis}
            periodSeconds: 10
            failureThreshold: 6
          readinessProbe:
            exec:
              command: [sh, -c, valkey-cli ping | grep -q PONG]
            periodSeconds: 5
            timeoutSeconds: 3
  volumeClaimTemplates:
    - metadata:
        name: jobs
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: nextcheck-redis
  labels: {app.kubernetes.io/name: nextcheck, app.kubernetes.io/component: redis}
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: nextcheck, app.kubernetes.io/component: redis}
  ports:
    - {name: redis, port: 6379, targetPort: redis}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: nextcheck-redis
  labels: {app.kubernetes.io/name: nextcheck, app.kubernetes.io/component: redis}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: nextcheck, app.kubernetes.io/component: redis}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: nextcheck}
      ports:
        - {port: 6379}
