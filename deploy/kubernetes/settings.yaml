# Secrets are not here: docs/deployment.md shows how to create the Secret "nextcheck".
apiVersion: v1
kind: ConfigMap
metadata:
  name: nextcheck
  labels: {app.kubernetes.io/name: nextcheck}
data:
  # Processes in each worker pod. The default counts the node's cores and not the pod's share of them.
  NEXTCHECK_WORKERS: "2"
  # The pods' grace periods must outlast this, and their memory limits must hold two processes of that size.
  NEXTCHECK_TIME_LIMIT_SECONDS: "30"
  NEXTCHECK_WORKER_MEMORY_MB: "1024"
