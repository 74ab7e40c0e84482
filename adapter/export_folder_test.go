package adapter_test

import (
	"math"
	"os"
	"testing"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

func TestAReadersFolderHasEachCardsSpaceAndAnyCardsLimits(t *testing.T) {
	r := newUSBReader(t)
	r.await(adapter.Unplugged)
	top, err := r.MountForClient(root, "/x")
	testenv.Check(t, err)
	handle, limits := top.Handle(), top.Export().Info()
	if limits.MaxFileSize != math.MaxInt64 || !limits.Features.Has(volume.Symlinks|volume.HardLinks) || limits.Features.Has(volume.FoldsCase) {
		t.Errorf("an empty reader has the limits %+v", limits)
	}
	for _, path := range []string{testimage.FAT(t, 2*mib, nil), card} {
		contents, err := os.ReadFile(path)
		testenv.Check(t, err)
		r.swap(contents)
		now, err := r.Resolve(handle[:])
		testenv.Check(t, err)
		var want int64
		names := map[volume.FileID]string{top.Attr.FileID: "the folder"}
		for _, x := range r.List()[1:] {
			usage, err := x.Usage()
			testenv.Check(t, err)
			want += usage.AvailableBytes
			partition, err := now.Lookup(root, x.Path()[len("/x/"):])
			if other, taken := names[partition.Attr.FileID]; err != nil || taken {
				t.Errorf("%s has the id of %s, %v", x.Path(), other, err)
			}
			names[partition.Attr.FileID] = x.Path()
		}
		usage, err := now.Export().Usage()
		if info := now.Export().Info(); err != nil || usage.AvailableBytes != want || want == 0 || now.Attr.FileID != top.Attr.FileID ||
			info.Features != limits.Features || info.MaxFileSize != limits.MaxFileSize {
			t.Errorf("with %s: %+v, %+v, %v; want %d bytes", path, info, usage, err, want)
		}
	}
}
