apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: streamest
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: streamest
