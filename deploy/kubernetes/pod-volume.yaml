# What the servers of replicas.yaml export, as a volume, and a pod that lists it.
apiVersion: v1
kind: PersistentVolume
metadata:
  name: imgnfs-disk
spec:
  # Required, and not enforced.
  capacity: {storage: 10Gi}
  accessModes: [ReadOnlyMany]
  persistentVolumeReclaimPolicy: Retain
  storageClassName: ""
  # There is no portmapper behind the Service, and replicas share no locks.
  mountOptions: [vers=3, proto=tcp, port=2049, mountport=2049, mountproto=tcp, nolock, nosuid, nodev]
  nfs:
    server: 10.96.20.49
    # For a partitioned image, name the partition: /disk/p1.
    path: /disk
    readOnly: true
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: imgnfs-disk
spec:
  accessModes: [ReadOnlyMany]
  storageClassName: ""
  volumeName: imgnfs-disk
  resources:
    requests: {storage: 10Gi}
---
apiVersion: v1
kind: Pod
metadata:
  name: imgnfs-example
spec:
  restartPolicy: Never
  automountServiceAccountToken: false
  securityContext:
    runAsNonRoot: true
    runAsUser: 65534
    seccompProfile: {type: RuntimeDefault}
  containers:
    - name: list
      image: docker.io/library/busybox:1.37
      command: [ls, -l, /disk]
      securityContext:
        allowPrivilegeEscalation: false
        capabilities: {drop: [ALL]}
      volumeMounts:
        - {name: disk, mountPath: /disk, readOnly: true}
  volumes:
    - {name: disk, persistentVolumeClaim: {claimName: imgnfs-disk, readOnly: true}}
