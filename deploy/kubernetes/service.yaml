# What callers use. It leads to the proxies, which send each cell to one replica.
apiVersion: v1
kind: Service
metadata:
  name: beampick
spec:
  selector:
    app.kubernetes.io/name: beampick-proxy
  ports:
    - name: http
      port: 8000
      targetPort: http
---
# Headless: its name resolves to the address of every replica.
apiVersion: v1
kind: Service
metadata:
  name: beampick-replicas
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: beampick
  ports:
    - name: http
      port: 8000
      targetPort: http
