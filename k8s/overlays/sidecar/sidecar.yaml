- op: move
  from: /spec/template/spec/containers
  path: /spec/template/spec/initContainers
- op: add
  path: /spec/template/spec/initContainers/0/restartPolicy
  value: Always
# A sidecar's readiness counts for the whole pod, and a Redis outage should not take the labeler out of service.
- op: remove
  path: /spec/template/spec/initContainers/0/readinessProbe
- op: add
  path: /spec/template/spec/containers
  value:
    - name: labeler
      image: labeler
      env:
        - name: STREAMEST_HTTP
          value: http://127.0.0.1:9464
        - name: STREAMEST_TOKEN
          valueFrom:
            secretKeyRef:
              name: streamest
              key: token
      resources:
        requests:
          cpu: 100m
          memory: 128Mi
        limits:
          memory: 512Mi
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities:
          drop: [ALL]
