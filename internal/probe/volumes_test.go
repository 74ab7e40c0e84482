package probe_test

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"io"
	"strconv"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/internal/probe"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func expectName(t *testing.T, path, want string) {
	t.Helper()
	image := testimage.Region(t, path, nil)
	if got := probe.Name(image); got != want {
		t.Errorf("Name = %q, want %q", got, want)
	}
}

func TestNameOfRealVolumes(t *testing.T) {
	for _, c := range []struct {
		want    string
		mib     int64
		command string
	}{
		{"NTFS", 4, "mkntfs -q -F -f IMAGE"},
		{"XFS", 300, "mkfs.xfs -q IMAGE"},
		{"btrfs", 16, "mkfs.btrfs -q --mixed IMAGE"},
		{"ISO 9660", 0, "genisoimage -quiet -o IMAGE FOLDER"},
		{"UDF", 0, "genisoimage -quiet -udf -J -o IMAGE FOLDER"},
		{"LUKS", 4, "cryptsetup -q luksFormat --type luks1 --pbkdf-force-iterations 1000 IMAGE -"},
		{"LUKS", 20, "cryptsetup -q luksFormat --disable-locks --pbkdf pbkdf2 --pbkdf-force-iterations 1000 IMAGE -"},
		{"", 4, "mkfs.fat IMAGE"},
		{"", 4, "mke2fs -q -t ext4 IMAGE"},
	} {
		words := strings.Fields(c.command)
		t.Run(words[0], func(t *testing.T) {
			path := testimage.Blank(t, c.mib*testimage.MiB)
			for i, word := range words {
				words[i] = strings.NewReplacer("IMAGE", path, "FOLDER", t.TempDir()).Replace(word)
			}
			testenv.RunWithInput(t, "a passphrase", words[0], words[1:]...)
			expectName(t, path, c.want)
		})
	}
}

func TestNameOfSwap(t *testing.T) {
	for page := 4 << 10; page <= 256<<10; page *= 2 {
		path := testimage.Blank(t, 4*testimage.MiB)
		testenv.Run(t, "mkswap", "--pagesize", strconv.Itoa(page), path)
		expectName(t, path, "swap")
	}
}

// pieces are the bytes of a header, by offset.
type pieces map[int64]string

func (p pieces) write(t *testing.T) string {
	t.Helper()
	path := testimage.Blank(t, 4*testimage.MiB)
	for offset, data := range p {
		testimage.Patch(t, path, offset, []byte(data))
	}
	return path
}

func lvmLabel(sector int64) pieces {
	label := make([]byte, 512)
	copy(label, "LABELONE")
	label[8] = byte(sector)
	copy(label[20:], "\x20\x00\x00\x00LVM2 001"+strings.Repeat("u", 32))
	// LVM's CRC has a seed of its own and no inversions.
	binary.LittleEndian.PutUint32(label[16:], ^crc32.Update(^uint32(0xf597a6cf), crc32.IEEETable, label[20:]))
	return pieces{sector * 512: string(label)}
}

// These formats' tools are rare or need a device, so blkid vouches for a header made here.
func TestNameOfHeaders(t *testing.T) {
	for _, c := range []struct {
		want, blkid string
		header      pieces
	}{
		{"HFS+", "hfsplus", pieces{1024: "H+\x00\x04", 1064: "\x00\x00\x10\x00"}},
		{"HFS+", "hfsplus", pieces{1024: "HX\x00\x05", 1064: "\x00\x00\x10\x00"}},
		{"HFS+", "hfsplus", pieces{
			1024: "BD", 1044: "\x00\x00\x10\x00", 1148: "H+\x00\x01", 5120: "H+\x00\x04", 5160: "\x00\x00\x10\x00",
		}},
		{"LVM", "LVM2_member", lvmLabel(0)},
		{"LVM", "LVM2_member", lvmLabel(1)},
		{"SquashFS", "squashfs", pieces{0: "hsqs", 28: "\x04"}},
		{"F2FS", "f2fs", pieces{1024: "\x10\x20\xf5\xf2\x01"}},
		{"EROFS", "erofs", pieces{1024: "\xe2\xe1\xf5\xe0", 1036: "\x0c"}},
		{"APFS", "apfs", pieces{24: "\x01", 32: "NXSB\x00\x10"}},
		{"BitLocker", "BitLocker", pieces{0: "\xeb\x52\x90-FVE-FS-"}},
		{"Linux RAID", "linux_raid_member", pieces{0: "\xfc\x4e\x2b\xa9\x01"}},
		{"Linux RAID", "linux_raid_member", pieces{4096: "\xfc\x4e\x2b\xa9\x01", 4240: "\x08"}},
	} {
		t.Run(c.want, func(t *testing.T) {
			path := c.header.write(t)
			expectBlkid(t, path, c.blkid)
			expectName(t, path, c.want)
		})
	}
}

// failingReader fills the buffer, as a reader may, and then reports that it read nothing.
type failingReader struct{ io.ReaderAt }

func (r failingReader) ReadAt(p []byte, off int64) (int, error) {
	_, _ = r.ReaderAt.ReadAt(p, off)
	return 0, io.ErrClosedPipe
}

func TestNothingIsNamedWithoutEvidence(t *testing.T) {
	for name, r := range map[string]io.ReaderAt{
		"empty":     strings.NewReader(""),
		"zeros":     bytes.NewReader(make([]byte, testimage.MiB)),
		"noise":     bytes.NewReader(testimage.Noise("probe", testimage.MiB)),
		"cut short": strings.NewReader("XFS"),
		"failing":   failingReader{strings.NewReader("XFSB")},
	} {
		if got := probe.Name(r); got != "" {
			t.Errorf("%s: got %q", name, got)
		}
	}
}
