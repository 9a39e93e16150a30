apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - service.yaml
  - disruption-budget.yaml
# The map's name follows its content, so a change restarts the workers, which then apply it.
configMapGenerator:
  - name: streamest-studies
    files:
      - studies.toml
images:
  - name: streamest
    newTag: 0.4.0
