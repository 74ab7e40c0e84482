#!/bin/sh
# Made blocks.img.xz, and with the binary of release 1b032f9 an overlay on it. Both are golden: do not run it again.
set -eu
release=$1
cd "$(dirname "$0")"
work=$(mktemp -d)
mkfs.fat -C --invariant "$work/disk.img" 12288 >/dev/null
yes 'in the middle' | head -c 100000 | dd of="$work/disk.img" bs=1M seek=7 conv=notrunc status=none
xz -0 -T2 --block-size=1MiB <"$work/disk.img" >blocks.img.xz
echo 'written by the release' >"$work/note"
"$release" cp --unpack-dir "$work" --overlay "$work/overlay" "$work/note" blocks.img.xz:/
gzip -9n <"$work/overlay" >overlay-of-release.gz
rm -r "$work"
