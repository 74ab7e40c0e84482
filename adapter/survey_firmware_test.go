package adapter_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func squashFS(t *testing.T) testDisk {
	return testDisk{t, testimage.SquashFS(t, testimage.WriteTree(t, oneFile), "-nopad")}
}

func TestSquashFSBesideOtherThings(t *testing.T) {
	t.Parallel()
	const overlayAt = 64 << 10
	combined := func() testDisk { return squashFS(t).resize(2 * mib) }
	testDisk{t, testimage.Partitioned(t, "dos", combined().put(overlayAt, ext4(t, mib, oneFile).path, mib).path, combined().patch(overlayAt+1024, "\x10\x20\xf5\xf2").path)}.expect(readings{
		"": fmt.Sprintf("p1/SquashFS; p2/SquashFS; p1 also holds ext4, which --offset %d opens; p2 also holds F2FS", mib+overlayAt),
	})
	combined().partition("2048,").put(mib, fat12(t, mib, nil).path, mib).expect(readings{
		"": "p1/FAT12 written; the disk also holds SquashFS, which --as squashfs opens",
	})
}

func TestTheOffsetOfAReadOnlyFormatIsSuggested(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		what, path string
		offset     int64
	}{
		{"SquashFS", squashFS(t).path, 28},
		{"SquashFS", squashFS(t).path, 188392},
		{"SquashFS", squashFS(t).path, mib - 2},
		{"HFS+", testimage.HFSPlus(t, oneFile), 4096},
		{"ISO 9660", testimage.ISO(t, oneFile), mib - 512},
		{"LVM", oneVolume(ext4(t, mib, oneFile).bytes()).Files(t)[0], 8192},
	} {
		// An AppImage's own code has the magic number too.
		d := testDisk{t, testimage.Blank(t, 0)}.patch(0, "\x7fELF hsqs").patch(c.offset, string(testDisk{t, c.path}.bytes()))
		_, err := adapter.Open(d.path, adapter.Options{})
		if found, ok := errors.AsType[*adapter.OffsetError](err); !ok || found.What != c.what || found.Offset != c.offset {
			t.Errorf("%s at %d: got %v", c.what, c.offset, err)
		}
		serveWith(t, d.path, adapter.Options{Offset: c.offset})
	}
	d := testDisk{t, testimage.Blank(t, 0)}.put(100, fat12(t, mib, nil).path, mib)
	_, err := adapter.Open(d.path, adapter.Options{Offset: 100})
	expectError(t, "FAT between sectors", err, adapter.ErrBadOffset)
}
