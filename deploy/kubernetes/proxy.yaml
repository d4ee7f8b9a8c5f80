apiVersion: apps/v1
kind: Deployment
metadata:
  name: beampick-proxy
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: beampick-proxy
  template:
    metadata:
      labels:
        app.kubernetes.io/name: beampick-proxy
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 80 # the pause below, and then the longest timeout_ms
      securityContext:
        runAsNonRoot: true
        runAsUser: 99 # the image's, which it gives only by name
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: beampick-proxy
      containers:
        - name: haproxy
          image: haproxy:3.4-alpine # before 3.0, two proxies may send one cell to different replicas
          ports:
            - name: http
              containerPort: 8000
          env:
            - name: NAMESPACE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.namespace
            - name: PROXY_REPLICAS # in full, as HAProxy knows no search domains
              value: beampick-replicas.$(NAMESPACE).svc.cluster.local:8000
            - name: PROXY_NAMESERVER
              value: kube-dns.kube-system.svc.cluster.local:53
          resources:
            requests:
              cpu: 500m
              memory: 256Mi
            limits:
              memory: 1Gi # two buffers of 256 KiB for each of 1000 connections, and copies to send again
          readinessProbe:
            tcpSocket: { port: http }
            initialDelaySeconds: 2 # until it has found the replicas
            periodSeconds: 2
          lifecycle:
            preStop:
              exec:
                command: [sleep, "10"] # until every node has dropped the endpoint
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: config
              mountPath: /usr/local/etc/haproxy/haproxy.cfg
              subPath: haproxy.cfg
            - name: errors
              mountPath: /usr/local/etc/haproxy/errors
      volumes:
        - name: config
          configMap:
            name: beampick-proxy
        - name: errors
          configMap:
            name: beampick-proxy-errors
