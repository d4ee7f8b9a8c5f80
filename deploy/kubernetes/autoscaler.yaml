apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: beampick
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: Deployment
    name: beampick
  minReplicas: 2
  maxReplicas: 16
  metrics:
    - type: Resource
      resource:
        name: cpu
        target:
          type: Utilization
          averageUtilization: 60 # headroom for a burst, until the autoscaler notices it
