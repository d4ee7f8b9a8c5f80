apiVersion: v1
kind: Service
metadata:
  name: beampick
spec:
  selector:
    app.kubernetes.io/name: beampick
  ports:
    - name: http
      port: 8000
      targetPort: http
