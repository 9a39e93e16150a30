- op: move
  from: /spec/template/spec/containers
  path: /spec/template/spec/initContainers
- op: add
  path: /spec/template/spec/initContainers/0/restartPolicy
  value: Always
# A sidecar's readiness counts for the whole pod, and a Redis outage should not take the pipeline out of service.
- op: remove
  path: /spec/template/spec/initContainers/0/readinessProbe
- op: add
  path: /spec/template/spec/containers
  value:
    - name: pipeline
      image: streamest
      args: [demo, --pipeline, --crowd-only]
      env:
        - name: STREAMEST_REDIS
          valueFrom:
            secretKeyRef:
              name: streamest
              key: redis-url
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
      volumeMounts:
        - name: pipeline-tmp
          mountPath: /tmp
- op: add
  path: /spec/template/spec/volumes/-
  value:
    name: pipeline-tmp
    emptyDir:
      sizeLimit: 1Gi
