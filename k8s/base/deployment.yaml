apiVersion: apps/v1
kind: Deployment
metadata:
  name: streamest
  labels:
    app.kubernetes.io/name: streamest
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: streamest
  template:
    metadata:
      labels:
        app.kubernetes.io/name: streamest
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: streamest
      containers:
        - name: streamest
          image: streamest
          args: [worker, --wait-for-redis, --studies, /etc/streamest/studies.toml]
          env:
            - name: STREAMEST_LISTEN
              value: 0.0.0.0:9464
            - name: STREAMEST_REDIS
              valueFrom:
                secretKeyRef:
                  name: streamest
                  key: redis-url
            - name: STREAMEST_TOKEN
              valueFrom:
                secretKeyRef:
                  name: streamest
                  key: token
          ports:
            - name: streamest
              containerPort: 9464
          # A pod leaves the Service's endpoints a moment after it is told to end, and must answer until then.
          lifecycle:
            preStop:
              exec:
                command: [sleep, "5"]
          startupProbe:
            httpGet:
              path: /healthz
              port: streamest
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet:
              path: /healthz
              port: streamest
            timeoutSeconds: 5
          readinessProbe:
            httpGet:
              path: /readyz
              port: streamest
            timeoutSeconds: 5
          resources:
            requests:
              cpu: 100m
              memory: 192Mi
            limits:
              cpu: "2"
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: studies
              mountPath: /etc/streamest
              readOnly: true
            - name: streamest-tmp
              mountPath: /tmp
      volumes:
        - name: streamest-tmp
          emptyDir:
            sizeLimit: 1Gi
        - name: studies
          configMap:
            name: streamest-studies
