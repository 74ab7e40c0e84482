# Runs in the guest. Boots systemd on a writable view of the root, installs imgnfs as its manual says,
# and runs check-service.sh there as a service.
root=/mnt/root
mkdir $root /mnt/upper /mnt/work
mount -t overlay -o lowerdir=/,upperdir=/mnt/upper,workdir=/mnt/work root $root

install imgnfs $root/usr/bin/imgnfs
# No service that the host has enabled may start here.
mount -t tmpfs -o mode=755 units $root/etc/systemd/system
install -m 644 imgnfs.service $root/etc/systemd/system/
install -D -m 644 imgnfs.sysusers $root/usr/lib/sysusers.d/imgnfs.conf
install -D -m 644 exports $root/etc/imgnfs/exports
install -D -m 644 70-imgnfs.rules $root/etc/udev/rules.d/70-imgnfs.rules
rm -f $root/etc/fstab $root/etc/machine-id $root/etc/default/imgnfs $root/.dockerenv
systemd-id128 new >$root/etc/machine-id
cat >$root/etc/systemd/system/check.service <<'END'
[Service]
WorkingDirectory=/lab
ExecStart=/bin/bash -c 'bash -euxo pipefail check-service.sh >log 2>&1; status=$$?; \
    journalctl -u imgnfs >>log; echo $$status >status'
END

mkdir $root/lab
mount --bind . $root/lab
for folder in run tmp mnt home srv var/tmp var/log var/lib var/cache; do mount -t tmpfs -o mode=755 empty $root/$folder; done
mount --bind /dev $root/dev
mount --bind /sys $root/sys
# This script runs in a chroot to /host. The new root goes on the guest's true one, as at a real boot,
# because the paths that sysfs shows to a service start there.
unshare --pid --fork --mount nsenter --mount=/proc/self/ns/mnt /bin/sh -ec "cd /host$root
  /bin/mount -t proc proc proc
  /bin/mount --move . /
  exec /bin/chroot . /lib/systemd/systemd --unit=check.service" &
until [[ -s status ]]; do
  kill -0 $!
  sleep 0.5
done
cat log
exit "$(<status)"
