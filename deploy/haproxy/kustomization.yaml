# Hands this folder to ../kubernetes, as Kustomize reads no files outside a folder of its own.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
configMapGenerator:
  - name: beampick-proxy
    files: [haproxy.cfg]
  - name: beampick-proxy-errors
    files:
      - errors/400.http
      - errors/408.http
      - errors/414.http
      - errors/422.http
      - errors/431.http
      - errors/500.http
      - errors/501.http
      - errors/502.http
      - errors/503.http
      - errors/504.http
