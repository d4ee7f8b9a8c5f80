# kubectl apply --kustomize deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - proxy.yaml
  - ../haproxy
  - service.yaml
  - autoscaler.yaml
  - disruption-budget.yaml
images:
  - name: beampick
    newName: beampick # where you pushed the image
    newTag: 0.3.0
