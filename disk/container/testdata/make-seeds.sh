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

# The reads that a fuzzer makes need only the start of a large block.
convert() { qemu-img convert -f raw -O "$2" -o "${4:-size=2048}" a.img "disk-$1" && truncate -s "<$3" "disk-$1"; }
convert vhd-dynamic vpc 8K force_size
convert vmdk vmdk 68K
convert vmdk-stream vmdk 68K subformat=streamOptimized
convert vmdk-flat vmdk 1K subformat=monolithicFlat
convert vdi vdi 8K
convert qed qed 24K cluster_size=4096,table_size=2
convert qcow qcow 16K
convert parallels parallels 16K cluster_size=4096
img2simg a.img disk-android 1024
rm a.img README disk-vmdk-flat-flat
