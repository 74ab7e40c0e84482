package ext2

import (
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// Each flipped byte is one that only the checksum could object to.
func TestEveryChecksumIsEnforced(t *testing.T) {
	t.Parallel()
	names, other := numbered(500, 250), testimage.File("other", 3000)
	tree := append(folder("d", names), fragmented(10), other)
	base := makeImage(t, 4*mib, tree, "-t ext4 -b 1024 -O metadata_csum_seed").index()
	// The checksums must now come from the stored seed, not from the UUID.
	testenv.Run(t, "tune2fs", "-U", fixedSeed, base.path)
	flipped := func(t *testing.T, off int64) image {
		m := base.copyFor(t)
		m.flip(off)
		return m
	}
	const usedDirsCount = 0x10

	t.Run("superblock", func(t *testing.T) {
		_, err := flipped(t, int64(superblockOffset+sVolumeName.offset)).tryOpen()
		expectDamage(t, err, "superblock.*checksum")
	})
	t.Run("descriptor crc32c", func(t *testing.T) {
		_, err := flipped(t, 2048+usedDirsCount).tryOpen()
		expectDamage(t, err, "descriptor of group 0.*checksum")
	})
	t.Run("descriptor crc16", func(t *testing.T) {
		m := makeImage(t, 16*mib, volumetest.Tree{other}, "-t ext2 -b 1024 -O uninit_bg")
		m.flip(2048 + descriptorSize32 + usedDirsCount)
		v := m.open()
		testimage.ExpectContent(t, v, other)
		_, err := v.Usage()
		testenv.Check(t, err)
		expectCondition(t, v, volume.Damaged, "descriptor of group 1.*checksum")
	})
	t.Run("inode bitmap", func(t *testing.T) {
		// These are the bits of the first inodes, the root's among them.
		v := flipped(t, base.dumped(`Inode bitmap at (\d+)`)*1024).open()
		testimage.ExpectContent(t, v, other)
		expectCondition(t, v, volume.Damaged, "inode bitmap of group 0.*checksum")
	})
	t.Run("inode", func(t *testing.T) {
		ref := volumetest.Find(t, base.open(), "f").Ref
		for _, field := range []int64{int64(iMtime), int64(iChecksumHi), 255} {
			v := flipped(t, base.inodeOffset("f")+field).open()
			_, err := v.Attr(ref)
			expectDamage(t, err, `^inode \d+.*checksum`)
			_, err = v.Attr(volume.Ref{ID: ref.ID, Generation: ref.Generation + 1})
			expectError(t, err, volume.ErrStale)
			testimage.ExpectContent(t, v, other)
		}
	})
	t.Run("extent block", func(t *testing.T) {
		v := flipped(t, base.numbers(base.debugfs("stat f"), `\(ETB0\):(\d+)`)[0]*1024+1000).open()
		_, err := testimage.ReadAll(t, v, "f")
		expectDamage(t, err, "extent tree.*checksum")
	})
	t.Run("directory leaf", func(t *testing.T) {
		v := flipped(t, base.blockOffset("d", 1)+1000).open()
		_, err := list(v, volumetest.Find(t, v, "d").Ref, 0, all)
		expectDamage(t, err, "directory block 1 .*checksum")
	})
	node := base.numbers(base.htree(), `(?s)Indirect levels: 1.*?Entry #0: Hash \w+, block (\d+)`)[0]
	for name, block := range map[string]int64{"index root": 0, "index node": node} {
		t.Run(name, func(t *testing.T) {
			v := flipped(t, base.blockOffset("d", block)+1024-dxTailSize).open()
			expectNames(t, mustList(t, v, "d", 0, all), names)
			expectCondition(t, v, volume.Damaged, "index.*checksum")
		})
	}
}
