#!/bin/sh
# Makes floppy.img.gz, a 360 KiB FAT12 volume, with dosfstools and mtools.
set -eu
export TZ=UTC SOURCE_DATE_EPOCH=1614834368
out=$(cd "$(dirname "$0")" && pwd)/floppy.img.gz
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
cd "$work"

mkdir docs
printf 'Hello from a floppy.\n' >hello.txt
printf 'Long names work too.\n' >'docs/A long name.txt'
touch -d "@$SOURCE_DATE_EPOCH" hello.txt docs/* docs
mkfs.fat -C --invariant -n SAMPLE floppy.img 360 >/dev/null
mcopy -i floppy.img -s -m hello.txt docs ::
gzip -9n <floppy.img >"$out"
