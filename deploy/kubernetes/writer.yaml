# One server that writes an image, for clients outside the cluster.
# Replace 192.0.2.0/24 with the clients' network, in both places.
apiVersion: v1
kind: ConfigMap
metadata:
  name: imgnfs-writer
data:
  exports: |
    /srv/imgnfs/disk.img  192.0.2.0/24(rw)
---
# It must hold disk.img. The image's log goes beside it, and so follows it to another node.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: imgnfs-writer
spec:
  # Two writers would destroy the image, and its file lock may not reach across nodes.
  accessModes: [ReadWriteOncePod]
  resources:
    requests: {storage: 10Gi}
---
# Unlike a Deployment, a StatefulSet starts no new pod until the old one is known to be gone.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: imgnfs-writer
spec:
  replicas: 1
  serviceName: imgnfs-writer
  selector:
    matchLabels: {app.kubernetes.io/name: imgnfs, app.kubernetes.io/component: writer}
  template:
    metadata:
      labels: {app.kubernetes.io/name: imgnfs, app.kubernetes.io/component: writer}
    spec:
      automountServiceAccountToken: false
      # A stop gives a slow disk two minutes.
      terminationGracePeriodSeconds: 150
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: imgnfs
          image: registry.example/imgnfs:latest
          args:
            - serve
            - --exports=/etc/imgnfs/exports
            - --listen=0.0.0.0:2049
            - --metrics=0.0.0.0:9049
            - --portmap=off
          ports:
            - {name: nfs, containerPort: 2049}
            - {name: metrics, containerPort: 9049}
          # /healthz answers from the start, so unpacking an image needs no startup probe.
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: exports, mountPath: /etc/imgnfs, readOnly: true}
            - {name: images, mountPath: /srv/imgnfs}
            - {name: state, mountPath: /var/lib/imgnfs}
            - {name: unpacked, mountPath: /var/cache/imgnfs}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: exports, configMap: {name: imgnfs-writer}}
        - {name: images, persistentVolumeClaim: {claimName: imgnfs-writer}}
        - {name: state, emptyDir: {}}
        - {name: unpacked, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: imgnfs-writer
spec:
  type: LoadBalancer
  # Keeps each client's own address and port, which the exports file judges.
  externalTrafficPolicy: Local
  loadBalancerSourceRanges: [192.0.2.0/24]
  selector: {app.kubernetes.io/name: imgnfs, app.kubernetes.io/component: writer}
  ports:
    - {name: nfs, port: 2049, targetPort: nfs}
