#!/bin/sh
# Makes card.img.gz, a 4 MiB exFAT volume, with exfatprogs and Linux's own driver. Needs root.
set -eu
out=$(cd "$(dirname "$0")" && pwd)/card.img.gz
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
cd "$work"

truncate -s 4M card.img
mkfs.exfat -L SAMPLE card.img >/dev/null
tune.exfat -I 0x1234abcd card.img >/dev/null
mkdir mount
mount -t exfat -o loop card.img mount
printf 'Hello from a card.\n' >mount/hello.txt
mkdir mount/docs
printf 'Long names work too.\n' >'mount/docs/A name of more than 15 letters.txt'
touch -d @1614834368 mount/hello.txt mount/docs/* mount/docs
umount mount
gzip -9n <card.img >"$out"
