#!/bin/sh
# Makes card.img, a 256 KiB disk with a FAT12 and an ext2 partition. The handles in handles.golden
# belong to the committed image: clients keep handles across upgrades, so remake neither.
set -eu
export TZ=UTC E2FSPROGS_FAKE_TIME=1614834368
out=$(dirname "$0")/card.img
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

mkdir -p "$work/root/etc"
echo 'kernel=vmlinuz' >"$work/config.txt"
echo 'board' >"$work/root/etc/hostname"
ln -s etc/hostname "$work/root/name"
find "$work" -exec touch -h -d @$E2FSPROGS_FAKE_TIME {} +

mkfs.fat -C -n BOOT -i 1234abcd -r 64 "$work/p1" 64
mcopy -m -i "$work/p1" "$work/config.txt" ::
mke2fs -q -t ext2 -L rootfs -U 11111111-2222-3333-4444-555555555555 -d "$work/root" "$work/p2" 160k

rm -f "$out"
truncate -s 256K "$out"
printf 'label: dos\nstart=64, size=128, type=1\nstart=192, size=320\n' | sfdisk -q "$out"
dd if="$work/p1" of="$out" seek=64 conv=notrunc status=none
dd if="$work/p2" of="$out" seek=192 conv=notrunc status=none
