#!/bin/sh
# Makes sample.img.gz, the image that the package's example reads. Run it in this folder.
set -eu
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
mkdir -p "$work/root/etc"
echo 'Hello from ext2.' >"$work/root/hello.txt"
echo sample >"$work/root/etc/hostname"
ln -s hello.txt "$work/root/link"
id=6f0d3c1e-5b7a-4c29-9e84-2a1f7d60b3c5
E2FSPROGS_FAKE_TIME=1600000000 mke2fs -q -t ext2 -b 1024 -N 32 -L sample -U $id -E hash_seed=$id \
	-d "$work/root" "$work/sample.img" 256k
gzip -9n <"$work/sample.img" >sample.img.gz
