# Runs under systemd in the guest, and tries all that the unit's hardening could have broken.
PS4='+ ${SECONDS}s '
eventually() {
  for _ in {1..40}; do { "$@" && return; sleep 0.5; } 2>/dev/null; done 2>/dev/null
  imgnfs status || cat "/proc/$(systemctl show --value -p MainPID imgnfs)/stack"
  return 1
}
fails() { ! "$@"; }
says() { [[ $("${@:2}" 2>&1) == *"$1"* ]]; }
lists() { says "$1" imgnfs status --json; }
clients='127.0.0.1(rw,no_root_squash)'

systemd-sysusers imgnfs.conf
udevadm control --reload
fails systemctl start imgnfs # Nothing is listed yet.
systemctl stop imgnfs

install -d -o imgnfs -g imgnfs /srv/imgnfs
install -o imgnfs -g imgnfs -m 644 work.img packed.img.gz /srv/imgnfs
cat >/etc/imgnfs/exports <<END
/srv/imgnfs/work.img $clients
/srv/imgnfs/packed.img.gz 127.0.0.1
card=/dev/imgnfs/card $clients
END
echo 'IMGNFS_FLAGS=--metrics 127.0.0.1:9999 --grace 1s' >/etc/default/imgnfs

: It is ready when the start returns, on port 111 too, and writes and locks.
systemctl start imgnfs
mkdir /mnt/{work,card,host}
mount -t nfs -o vers=3,retry=0 127.0.0.1:/work /mnt/work
says 'No locks' imgnfs status
fails says 'No locks' flock /mnt/work/note imgnfs status
echo written >/mnt/work/note
test -d /srv/imgnfs/work.img.imgnfs -a -d /var/lib/imgnfs/locks -a -d /var/cache/imgnfs/unpacked
says imgnfs ps -o user= -p "$(systemctl show --value -p MainPID imgnfs)"
busybox wget -qO- http://127.0.0.1:9999/metrics | grep ^process_cpu_seconds_total

: A faulty file fails the reload, and the server goes on.
echo 'no-clients' >>/etc/imgnfs/exports
fails systemctl reload imgnfs
says 'the last reload failed' systemctl status imgnfs
sed -i '$d' /etc/imgnfs/exports
systemctl reload imgnfs
fails says 'reload failed' systemctl show -p StatusText imgnfs

: The hardening holds: no writing to the system, and no device but the reader.
refused() {
  echo "other=$2 $clients" >>/etc/imgnfs/exports
  says "$1" imgnfs reload
  sed -i '$d' /etc/imgnfs/exports
}
install -D -o imgnfs -m 644 first.img /etc/outside/disk.img
refused 'read-only' /etc/outside/disk.img
install -o imgnfs -m 644 first.img /srv/imgnfs/looped.img
loop=$(losetup --find --show /srv/imgnfs/looped.img)
refused 'permission denied' "$loop"
refused 'mounted' /srv/imgnfs/looped.img

: A USB reader, played by the kernel, is plugged in after the start.
cp first.img second.img /run
mountpoint -q /sys/kernel/config || mount -t configfs configfs /sys/kernel/config
gadget=/sys/kernel/config/usb_gadget/reader
slot=$gadget/functions/mass_storage.0/lun.0
mkdir -p $gadget/{strings/0x409,configs/c.1,functions/mass_storage.0}
printf '%-8s%-16s1.00' Generic 'SD Reader' >$slot/inquiry_string
echo 0123456789AB >$gadget/strings/0x409/serialnumber
echo /run/first.img >$slot/file
ln -s $gadget/functions/mass_storage.0 $gadget/configs/c.1
mount -t nfs -o vers=3,noac,lookupcache=none 127.0.0.1:/card /mnt/card
echo dummy_udc.0 >$gadget/UDC
eventually lists FIRST
udevadm info /dev/imgnfs/card | grep UDISKS_IGNORE=1
echo one >/mnt/card/p1/note
imgnfs eject card

: A card that the host mounts, outside the namespace of the service, is not written.
mount /dev/imgnfs/card /mnt/host
says mounted imgnfs eject --undo card
umount /mnt/host
eventually lists FIRST

: The card is swapped without an eject.
echo 1 >$slot/forced_eject
eventually lists 'no card in the reader'
echo /run/second.img >$slot/file
eventually lists SECOND
echo two >/mnt/card/p1/note

: A killed server is back, though partitions of its exports are mounted on this host.
mount -t nfs -o vers=3,noac 127.0.0.1:/packed /home
ls /home/p1/ /mnt/card/p1/
systemctl kill --signal=KILL imgnfs
eventually says 1 systemctl show --value -p NRestarts imgnfs
eventually lists SECOND
echo again >>/mnt/work/note
umount /mnt/work /mnt/card /home

: It registers with an rpcbind, and withdraws at a clean stop.
systemctl stop imgnfs
systemctl start rpcbind.socket imgnfs
says nfs rpcinfo -p
says /packed showmount -e 127.0.0.1
systemctl stop imgnfs
fails says nfs rpcinfo -p
[[ $(systemctl show --value -p Result imgnfs) == success ]]
cp /srv/imgnfs/work.img /run/{first,second}.img .
