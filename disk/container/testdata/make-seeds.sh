#!/bin/sh
# Makes the fuzzers' seeds.
set -eu
mkdir -p "$(dirname "$0")/seeds"
cd "$(dirname "$0")/seeds"
rm -f ./*
yes 'a disk' | head -c 1536 >a.img
truncate -s 2048 a.img
echo text >README

xz -0 --block-size=700 <a.img >packed-xz
{ gzip -n <a.img; gzip -n <a.img; echo metadata; } >packed-gzip
zstd -q <a.img >packed-zstd
bzip2 <a.img >packed-bzip2
zip -qX - README a.img >packed-zip
gzip -n <packed-xz >packed-twice

qemu-img convert -f raw -O vpc -o subformat=fixed,force_size a.img disk-vhd
qemu-img convert -f raw -O qcow2 -o cluster_size=512,compat=0.10 a.img disk-qcow2
qemu-img convert -f raw -O qcow2 -c -o cluster_size=512 a.img disk-deflate
qemu-img convert -f raw -O qcow2 -c -o cluster_size=512,compression_type=zstd a.img disk-zstd
qemu-img create -q -f qcow2 -o cluster_size=512 -b a.img -F raw disk-backed 64k
qemu-io -c 'write 512 512' -c 'write -z 1024 512' disk-backed >/dev/null
qemu-img create -q -f qcow2 -o cluster_size=16k,extended_l2=on -b a.img -F raw disk-subclusters 64k
qemu-io -c 'write 512 512' -c 'write -z 1024 512' disk-subclusters >/dev/null
rm a.img README
