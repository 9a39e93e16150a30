# The scrape, the alerts and the dashboard, for kube-prometheus-stack. They need the Prometheus Operator.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - pod-monitor.yaml
  - rules.yaml
configMapGenerator:
  - name: streamest-dashboard
    files:
      - streamest.json=dashboard.json
    options:
      # No pod mounts it, and a second name would be a second dashboard with the same id.
      disableNameSuffixHash: true
      labels:
        grafana_dashboard: "1"
patches:
  # The stack takes only what is labeled with the name of its Helm release. Put yours here.
  - target:
      group: monitoring.coreos.com
      name: streamest
    patch: |
      - op: add
        path: /metadata/labels
        value:
          release: kube-prometheus-stack
