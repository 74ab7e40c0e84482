# The life of a local mount of disk.img, whose p1 is FAT and p2 ext4. Each step leaves a file in p2.
# Arguments: the program, and the route. The current folder is this script's to write.
set -eEuo pipefail
trap 'echo "line $LINENO failed: $BASH_COMMAND"; cat out' ERR
imgnfs=$1 route=$2 folder="$PWD/my folder"
mkdir "$folder"
# Jobs then keep SIGINT.
set -m

await() { timeout 120 sh -c 'until grep -q "$0" out; do sleep 0.05; done' "$1"; }
fails() { if "${@:2}" >said 2>&1 || ! grep -q "$1" said; then cat said; false; fi; }
start() {
  : >out
  # Whoever runs the tests may ignore these, as under nohup.
  env --default-signal=HUP,INT "$imgnfs" mount --via "$route" "$@" "$folder" >out 2>&1 &
  server=$!
  await ready
}
ends() {
  wait $server
  ! grep -q 'my\\040folder' /proc/self/mountinfo
}
holder() { sleep 600 & holder=$!; }
release() { kill $holder && wait $holder || true; }

# A daemon holds none of its caller's pipes, or this would not return.
"$imgnfs" mount --via "$route" --rw --daemon disk.img "$folder" 2>&1 7>&1 | cat >out
[ "$(wc -l <out)" = 1 ]
await 'messages go to /'
echo daemon | tee "$folder/p1/daemon" >"$folder/p2/daemon"
fails 'already mounted' "$imgnfs" mount --via "$route" disk.img "$folder"
fails 'is mounted on .*imgnfs unmount' "$imgnfs" rm disk.img:/p2/daemon
holder <"$folder/p2/daemon"
fails "busy: in use by .*(pid $holder)" "$imgnfs" unmount "$folder"
release
"$imgnfs" unmount "$folder/"
flock -n disk.img true

# A busy mount goes on working, and ends once it is free.
start --rw disk.img:/p2
exec 5>"$folder/busy"
kill -INT $server
await "busy: in use by .*(pid $$)"
kill -HUP $server
echo busy >&5
exec 5>&-
ends

# So does one that was lazily unmounted.
start --rw disk.img:/p2
exec 5>"$folder/lazy"
if [ "$route" = fuse ]; then fusermount3 -uz "$folder"; else busybox umount -l "$folder"; fi
fails 'busy' "$imgnfs" unmount "$folder" 5>&-
echo lazy >&5
exec 5>&-
ends

# Force keeps what is still in the kernel's cache.
start --rw disk.img:/p2
{ echo forced && exec sleep 600; } >"$folder/forced" &
holder=$!
until [ -s "$folder/forced" ]; do sleep 0.05; done
"$imgnfs" unmount --force "$folder"
ends
release

start --rw disk.img:/p2
echo killed | dd of="$folder/killed" conv=fsync status=none
kill -KILL $server
wait $server || true
fails 'killed run.*imgnfs unmount' "$imgnfs" mount --via "$route" disk.img "$folder"
"$imgnfs" unmount "$folder" 2>out
await 'replays.*imgnfs mount --rw .*/disk.img'

# Under sudo, the NFS route is for the user who ran that, and for nobody else.
SUDO_UID=1234 start --rw disk.img:/p2
if [ "$route" = nfs ]; then
  as() { setpriv --reuid "$1" --regid "$1" --clear-groups "${@:2}"; }
  as 1234 cp "$folder/killed" "$folder/copy"
  fails 'Permission denied' as 4321 cat "$folder/killed"
  fails 'Permission denied' as 4321 ls "$folder"
fi
kill -HUP $server
ends
