# The worker as a native sidecar (Kubernetes 1.29 and later): it starts before your labeling container and
# ends after it. Set the image of `labeler` below.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../base
patches:
  - path: sidecar.yaml
    target:
      kind: Deployment
      name: streamest
images:
  - name: labeler
    newName: your-labeling-image
    newTag: "1.0"
