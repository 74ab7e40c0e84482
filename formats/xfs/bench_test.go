package xfs_test

import (
	"fmt"
	"testing"

	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func BenchmarkDirectories(b *testing.B) {
	for _, files := range []int{30, 20_000} {
		v := open(b, testimage.XFS(b, 4*imageSize, folder("dir", files)))
		dir, names := volumetest.Find(b, v, "dir").Ref, make([]string, files)
		for i := range names {
			names[i] = fmt.Sprint("File-", i)
		}
		b.Run(fmt.Sprint("lookup/", files), func(b *testing.B) {
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				if _, err := v.Lookup(dir, names[i%files]); err != nil {
					b.Fatal(err)
				}
			}
		})
		b.Run(fmt.Sprint("list/", files), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if err := v.List(dir, 0, volume.WithAttrs, func(*volume.Entry) bool { return true }); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
