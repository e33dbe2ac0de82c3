# docs/deployment.md says what to edit. The secrets are left out, to be applied by themselves.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - config.yaml
  - gateway.yaml
  - populator.yaml
  - processor.yaml
  - services.yaml
images:
  - name: afterbeat
    newName: afterbeat # where you pushed the image
    newTag: latest
