apiVersion: v1
kind: Service
metadata:
  name: streamest-valkey
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: streamest-valkey
  ports:
    - name: redis
      port: 6379
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: streamest-valkey
spec:
  serviceName: streamest-valkey
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: streamest-valkey
  template:
    metadata:
      labels:
        app.kubernetes.io/name: streamest-valkey
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 999
        fsGroup: 999
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: valkey
          image: valkey/valkey:9.0-alpine
          command: [valkey-server]
          args:
            - --dir
            - /data
            - --appendonly
            - "yes"
            # Half of the limit, as rewriting the append-only file can double the memory in use.
            - --maxmemory
            - 512mb
            - --maxmemory-policy
            - noeviction
            - --requirepass
            - $(REDIS_PASSWORD)
          env:
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef:
                  name: streamest
                  key: redis-password
          ports:
            - name: redis
              containerPort: 6379
          readinessProbe:
            tcpSocket:
              port: redis
          resources:
            requests:
              cpu: 100m
              memory: 256Mi
            limits:
              memory: 1Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: data
              mountPath: /data
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 2Gi
