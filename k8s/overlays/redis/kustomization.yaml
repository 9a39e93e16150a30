# The workers with a small, persistent Valkey of their own. The Secret needs redis-password in place of redis-url.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../base
  - valkey.yaml
patches:
  - path: worker.yaml
