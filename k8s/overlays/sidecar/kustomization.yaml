# The worker as a native sidecar (Kubernetes 1.29 and later): it starts before the pipeline's container and
# ends after it. As it stands, that pipeline is a simulated one. Put yours in sidecar.yaml, and describe its
# events in studies.toml.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../base
patches:
  - path: sidecar.yaml
    target:
      kind: Deployment
      name: streamest
configMapGenerator:
  - name: streamest-studies
    behavior: replace
    files:
      - studies.toml
images:
  - name: streamest
    newTag: 0.4.0
