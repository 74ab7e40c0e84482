#!/bin/busybox sh
# The guest's first process. It makes the host's tree its root, runs the script and powers off.
set -e
/bin/busybox --install -s /bin
# One for an instruction that the processor lacks fails, and another stands in for it.
for module in /modules/*; do insmod "$module" || true; done

ip link set lo up
ip address add "$(cat /address)" dev eth0
ip link set eth0 up

share="mount -t 9p -o trans=virtio,version=9p2000.L,msize=262144"
mkdir /host
$share,ro,cache=loose host /host
mount -t proc proc /host/proc
mount -t sysfs sysfs /host/sys
mount -t devtmpfs devtmpfs /host/dev
mount -t tmpfs -o mode=755 tmpfs /host/run
mount -t tmpfs -o mode=755 tmpfs /host/mnt
ln -s /proc/self/fd /host/dev/fd
ln -s fd/0 /host/dev/stdin
ln -s fd/1 /host/dev/stdout
ln -s fd/2 /host/dev/stderr

dir=$(cat /dir-path)
mkdir -p /host/run/lab "/host$dir"
mkdir -m 1777 /host/run/tmp
$share control /host/run/lab
$share dir "/host$dir"

status=0
PATH=/usr/sbin:/usr/bin:/sbin:/bin HOME=/run/tmp TMPDIR=/run/tmp TZ=UTC LC_ALL=C.UTF-8 \
  chroot /host /usr/bin/env --chdir="$dir" /bin/bash /run/lab/script \
  </host/dev/null >>/host/run/lab/output 2>&1 || status=$?
echo $status >/host/run/lab/status
# No sync: it would wait for ever on a mount whose server is gone.
poweroff -nf
