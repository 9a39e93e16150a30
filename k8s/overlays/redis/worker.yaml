apiVersion: apps/v1
kind: Deployment
metadata:
  name: streamest
spec:
  template:
    spec:
      containers:
        - name: streamest
          env:
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef:
                  name: streamest
                  key: redis-password
            - name: STREAMEST_REDIS
              value: redis://:$(REDIS_PASSWORD)@streamest-valkey:6379
              valueFrom: null
