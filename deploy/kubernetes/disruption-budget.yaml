apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: beampick
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: beampick
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: beampick-proxy
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: beampick-proxy
