#!/bin/sh
# Makes disk.img.gz, the sample disk of "imgnfs demo", with the standard tools.
set -eu
export TZ=UTC E2FSPROGS_FAKE_TIME=1767225600
out=$(dirname "$0")/disk.img.gz
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

mkdir -p "$work/p1/Holiday photos" "$work/p2/etc" "$work/p2/home"
echo 'This is p1, a FAT16 partition. Write whatever you like: it is gone when the demo stops.' >"$work/p1/README.txt"
echo 'FAT keeps long names, and finds them in any case.' >"$work/p1/Holiday photos/Where they would go.txt"
echo 'This is p2, an ext2 partition, with owners, permissions and links. Anyone may write here.' >"$work/p2/README.txt"
echo 'demo' >"$work/p2/etc/hostname"
ln -s etc/hostname "$work/p2/hostname"
find "$work" -exec touch -h -d @$E2FSPROGS_FAKE_TIME {} +

mkfs.fat -C -F 16 -n DEMO-FAT -i 20260101 "$work/fat" 16384
mcopy -s -m -i "$work/fat" "$work"/p1/* ::
mke2fs -q -t ext2 -b 4096 -L demo-ext2 -d "$work/p2" "$work/ext" 47m
debugfs -w -R 'set_inode_field / mode 041777' "$work/ext"

truncate -s 64M "$work/disk"
printf 'label: dos\nstart=1MiB, size=16MiB, type=e\nstart=17MiB\n' | sfdisk -q "$work/disk"
dd if="$work/fat" of="$work/disk" bs=1M seek=1 conv=notrunc status=none
dd if="$work/ext" of="$work/disk" bs=1M seek=17 conv=notrunc status=none
gzip -9n <"$work/disk" >"$out"
