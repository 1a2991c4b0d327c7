apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - settings.yaml
  - redis.yaml
  - api.yaml
  - worker-interactive.yaml
  - worker-batch.yaml
images:
  - name: nextcheck
    newName: nextcheck # where you pushed the image
    newTag: local
