package overlay_test

import (
	"os"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

const benchSize = 64 * mib

func BenchmarkFirstWrite(b *testing.B) {
	data := testimage.Noise("data", mib)
	b.SetBytes(benchSize)
	path := newPath(b)
	for b.Loop() {
		b.StopTimer()
		_ = os.Remove(path)
		o := open(b, path, blank(benchSize), writable)
		b.StartTimer()
		for off := int64(0); off < benchSize; off += mib {
			write(b, o, data, off)
		}
		testenv.Check(b, o.Close())
	}
}

func BenchmarkRead4K(b *testing.B) {
	o, p := open(b, newPath(b), blank(benchSize), writable), make([]byte, 4096)
	write(b, o, make([]byte, benchSize), 0)
	b.SetBytes(int64(len(p)))
	for off := int64(0); b.Loop(); off = (off + 17*4096) % benchSize {
		if _, err := o.ReadAt(p, off); err != nil {
			b.Fatal(err)
		}
	}
}
