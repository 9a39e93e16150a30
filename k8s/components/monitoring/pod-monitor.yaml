apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: streamest
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: streamest
  podMetricsEndpoints:
    - port: streamest
      path: /metrics
      interval: 15s
