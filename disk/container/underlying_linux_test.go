package container_test

import (
	"bytes"
	"math/bits"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/overlay"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func TestStoredBytesAreLentThroughEveryLayer(t *testing.T) {
	if bits.UintSize < 64 {
		t.Skip("nothing is lent on a 32-bit host")
	}
	const noise, packable = mib - 7000, 1000
	for name, script := range map[string]string{
		"qcow2":   "qemu-img convert -O qcow2 disk.img x",
		"backed":  "qemu-img create -q -f qcow2 -b disk.img -F raw x",
		"vhd":     "qemu-img convert -O vpc disk.img x",
		"fixed":   "qemu-img convert -O vpc -o subformat=fixed,force_size disk.img x",
		"vhdx":    "qemu-img convert -O vhdx -o block_size=1M disk.img x",
		"vdi":     "qemu-img convert -O vdi disk.img x",
		"ova":     "qemu-img convert -O vmdk disk.img a.vmdk; tar -cf x a.vmdk",
		"pieces":  "split -b 1050000 -d -a 3 --numeric-suffixes=1 disk.img a.; ln -s a.001 x",
		"packed":  "qemu-img convert -c -O qcow2 disk.img x",
		"tarball": "tar -cf x disk.img",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newBench(t)
			b.sh(script)
			base := b.open("x")
			top, err := overlay.Open(t.Context(), b.path("overlay"), base, overlay.Options{Writable: true})
			testenv.Check(t, err)
			defer top.Close()
			expectLoan := func(device disk.Device, want bool, ranges ...disk.Range) {
				t.Helper()
				region := disk.NewRegion(device, 0, device.Size(), nil)
				var wanted, got []byte
				for _, r := range ranges {
					_, err := region.ReadAt(make([]byte, r.Length), r.Offset) // This brings it into the host's cache.
					testenv.Check(t, err)
					wanted = append(wanted, b.raw[r.Offset:r.End()]...)
				}
				if lent := region.Lend(ranges, func(pieces [][]byte) { got = bytes.Join(pieces, nil) }); lent != want || lent && !bytes.Equal(got, wanted) {
					t.Errorf("%T, %v: lent %v, or the bytes are wrong", device, ranges, lent)
				}
			}
			expectLoan(base, name != "packed", disk.Range{Offset: noise, Length: 80_000}, disk.Range{Offset: packable, Length: 500})

			// The loan goes from the overlay to the base, and back.
			for _, off := range []int64{noise, packable} {
				copy(b.raw[off:], testimage.Noise("change", 100))
				_, err = top.WriteAt(b.raw[off:][:100], off)
				testenv.Check(t, err)
			}
			expectLoan(top, name != "packed", disk.Range{Offset: noise, Length: 80_000}, disk.Range{Offset: packable, Length: 90_000})
		})
	}
}
