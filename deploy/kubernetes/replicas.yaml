# Read-only servers of one image, which pods mount through pod-volume.yaml.
# Replace 192.0.2.0/24 with the nodes' network, in both places, and 10.96.20.49 with a free address
# in the cluster's service range, here and in pod-volume.yaml.
apiVersion: v1
kind: ConfigMap
metadata:
  name: imgnfs-replicas
data:
  # A pod's volume is mounted by its node, so the clients are the nodes.
  # The image, which may also be s3://BUCKET/KEY, must not change while any client has it mounted.
  exports: |
    disk=https://images.example/disk-1.0.img  192.0.2.0/24(ro)
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: imgnfs-replicas
spec:
  replicas: 3
  selector:
    matchLabels: {app.kubernetes.io/name: imgnfs, app.kubernetes.io/component: replica}
  template:
    metadata:
      labels: {app.kubernetes.io/name: imgnfs, app.kubernetes.io/component: replica}
    spec:
      automountServiceAccountToken: false
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: imgnfs, app.kubernetes.io/component: replica}
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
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
            - --timezone=UTC
            - --remote-cache=4G
          # For s3://, make this Secret with AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and any AWS_ENDPOINT_URL.
          envFrom:
            - secretRef: {name: imgnfs-s3, optional: true}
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
            requests: {cpu: 100m, memory: 256Mi, ephemeral-storage: 5Gi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: exports, mountPath: /etc/imgnfs, readOnly: true}
            - {name: state, mountPath: /var/lib/imgnfs}
            - {name: cache, mountPath: /var/cache/imgnfs}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: exports, configMap: {name: imgnfs-replicas}}
        - {name: state, emptyDir: {}}
        - {name: cache, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
---
# It needs no session affinity, since every replica knows every handle.
apiVersion: v1
kind: Service
metadata:
  name: imgnfs-replicas
spec:
  # Fixed, because a node cannot look up a Service's name.
  clusterIP: 10.96.20.49
  selector: {app.kubernetes.io/name: imgnfs, app.kubernetes.io/component: replica}
  ports:
    - {name: nfs, port: 2049, targetPort: nfs}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: imgnfs-replicas
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: imgnfs, app.kubernetes.io/component: replica}
---
# Keeps pods from calling the servers themselves, and from reading the status page.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: imgnfs-replicas
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: imgnfs, app.kubernetes.io/component: replica}
  policyTypes: [Ingress]
  ingress:
    - from:
        - ipBlock: {cidr: 192.0.2.0/24}
      ports:
        - {port: nfs}
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
      ports:
        - {port: metrics}
