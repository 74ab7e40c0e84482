package ext2

import (
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

type request struct {
	name        string
	allocations float64
	call        func() error
}

func commonRequests(t testing.TB) []request {
	const page = 100
	names := numbered(1000, 20)
	v := makeImage(t, 16*mib, append(folder("d", names), testimage.File("f", mib)), "-t ext4 -b 4096").index().open()
	dir, file, buffer := volumetest.Find(t, v, "d").Ref, volumetest.Find(t, v, "f").Ref, make([]byte, 4096)
	return []request{
		{"Attr", 0, func() error { _, err := v.Attr(file); return err }},
		{"Lookup", 0, func() error { _, err := v.Lookup(dir, names[500]); return err }},
		{"Read", 0, func() error { _, _, err := v.Read(file, buffer, 70_000); return err }},
		// One for each name, and a few for the call.
		{"List", page + 15, func() error {
			left := page
			return v.List(dir, cookieLimit/2, volume.WithAttrs, func(*volume.Entry) bool { left--; return left > 0 })
		}},
	}
}

func TestCommonRequestsAllocateLittle(t *testing.T) {
	for _, r := range commonRequests(t) {
		if got := testing.AllocsPerRun(50, func() { testenv.Check(t, r.call()) }); got > r.allocations {
			t.Errorf("%s makes %v allocations, want at most %v", r.name, got, r.allocations)
		}
	}
}

func BenchmarkCommonRequests(b *testing.B) {
	for _, r := range commonRequests(b) {
		b.Run(r.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if err := r.call(); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
