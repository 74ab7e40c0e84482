#!/bin/sh
# Makes the fuzzers' seeds for tars and for files in blocks. Run it after make-seeds.sh.
set -eu
cd "$(dirname "$0")/seeds"
tar='tar -b1 --owner=0 --group=0 --mtime=@0'
echo text >README
truncate -s 20000 a.img
echo 'a disk' >>a.img
truncate -s 3M a.img

$tar --format=gnu -cSf tar-gnu README a.img
for version in 0.0 0.1 1.0; do
  $tar --format=pax --sparse-version=$version -cSf tar-pax-$version a.img
done

{ xz -0 --block-size=1MiB <a.img; head -c 4 /dev/zero; xz -0 -C crc32 <README; } >blocks-xz
python3 - <<'END' >blocks-zstd
import struct, subprocess, sys
plain = [b"a disk".ljust(1 << 20, b"\0"), b"its end"]
frames = [subprocess.run(["zstd"], input=p, capture_output=True, check=True).stdout for p in plain]
table = b"".join(struct.pack("<II", len(f), len(p)) for f, p in zip(frames, plain)) + struct.pack("<IBI", 2, 0, 0x8F92EAB1)
sys.stdout.buffer.write(b"".join(frames) + struct.pack("<II", 0x184D2A5E, len(table)) + table)
END
rm a.img README
