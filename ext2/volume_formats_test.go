package ext2

import (
	"bytes"
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func TestFormats(t *testing.T) {
	// Small groups with few inodes spread the tree over many blocks of descriptors.
	const redistribute = " -b 1024 -g 256 -N 512"
	for _, c := range []struct {
		name, options string
		indexed       bool
	}{
		{"revision 0", "-t ext2 -r 0 -b 1024", false},
		{"no filetype, no index", "-t ext2 -b 2048 -I 128 -O ^filetype,^dir_index", false},
		{"ext3", "-t ext3 -b 4096", true},
		{"checksum seed and orphan file", "-t ext4 -b 4096 -O metadata_csum_seed,orphan_file", true},
		{"short descriptors and inodes", "-t ext4 -b 1024 -I 128 -O ^64bit", true},
		{"crc16", "-t ext4 -b 8192 -O ^metadata_csum,uninit_bg,^has_journal", false},
		{"crc16, short descriptors", "-t ext2 -b 16384 -O uninit_bg", false},
		{"checksums without extents", "-t ext2 -b 32768 -O metadata_csum", false},
		{"64 KiB blocks", "-t ext2 -b 65536 -N 256", false},
		{"64 KiB blocks with checksums", "-t ext4 -b 65536 -N 256 -O ^has_journal", false},
		{"meta_bg", "-t ext4 -O meta_bg,^resize_inode -E desc_size=1024" + redistribute, false},
		{"meta_bg, all backups", "-t ext2 -O meta_bg,^resize_inode,^sparse_super" + redistribute, true},
		{"meta_bg, sparse_super2", "-t ext4 -O meta_bg,^resize_inode,sparse_super2 -E desc_size=1024" + redistribute, false},
		{"inline_data", "-t ext4 -b 4096 -O inline_data", true},
		{"bigalloc", "-t ext4 -b 1024 -C 16384 -O bigalloc,meta_bg,^resize_inode", true},
		{"read-only features", "-t ext4 -I 512 -O quota,project,verity,ea_inode,casefold,encrypt,fast_commit,large_dir", true},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			tree := testimage.UnixTree()
			m := makeImage(t, 16*mib, tree, c.options)
			if c.indexed {
				m.index()
			}
			m.check(t, tree)
			m.checkDiskOffsets(tree)
			m.checkUsage()
			m.checkAgainstBlkid()
		})
	}
}

func (m image) checkDiskOffsets(tree volumetest.Tree) {
	v, region := m.open(), testimage.Region(m, m.path, nil)
	for _, f := range tree {
		if f.Type != volume.Regular {
			continue
		}
		testenv.Check(m, v.Map(volumetest.Find(m, v, f.Path).Ref, f.Size/7, math.MaxInt64, func(e volume.Extent) bool {
			if e.Kind == volume.Stored {
				got := make([]byte, e.Length)
				if _, err := region.ReadAt(got, e.DiskOffset); err != nil || !bytes.Equal(got, f.Content(e.Offset, e.Length)) {
					m.Errorf("%s: the image holds other bytes at %+v, %v", f.Path, e, err)
				}
			}
			return true
		}))
	}
}

func (m image) checkUsage() {
	dump := testenv.Run(m, "dumpe2fs", "-h", m.path)
	field := func(name string) int64 { return m.numbers(dump, `\n`+name+`: +(\d+)`)[0] }
	size := field("Block size")
	want := volume.Usage{
		TotalBytes:     field("Block count") * size,
		FreeBytes:      field("Free blocks") * size,
		AvailableBytes: max(0, field("Free blocks")-field("Reserved block count")) * size,
		TotalNodes:     uint64(field("Inode count")),
		FreeNodes:      uint64(field("Free inodes")),
	}
	if got, err := m.open().Usage(); err != nil || got != want {
		m.Errorf("usage is %+v, %v; dumpe2fs says %+v", got, err, want)
	}
}

func (m image) checkAgainstBlkid() {
	info, says := m.open().Info(), testenv.Run(m, "blkid", "-p", "-o", "export", m.path)
	for _, line := range []string{"TYPE=" + info.Format, "UUID=" + info.UUID} {
		if !strings.Contains(says, "\n"+line+"\n") {
			m.Errorf("no %s in what blkid says:\n%s", line, says)
		}
	}
}

func TestInlineDataOfEveryLength(t *testing.T) {
	t.Parallel()
	var tree volumetest.Tree
	for _, size := range []int{1, 59, 60, 61, 100, 128, 129, 300, 900, 2000} {
		tree = append(tree,
			testimage.File(fmt.Sprint("file", size), size),
			testimage.Symlink(fmt.Sprint("link", size), strings.Repeat("x", size)))
	}
	tree = append(tree, folder("small", []string{"a", "b"})...)
	for _, options := range []string{"-I 256 -O inline_data", "-I 1024 -O inline_data,^dir_index"} {
		m := makeImage(t, 8*mib, tree, "-t ext4 -b 4096 "+options)
		m.check(t, tree)
		v := m.open()
		attr := volumetest.Find(t, v, "file100")
		want := volume.Extent{Kind: volume.Inline, Offset: 10, Length: 90}
		if got := extentsOf(t, v, attr.Ref, 10); len(got) != 1 || got[0] != want || attr.Used == 0 {
			t.Errorf("extents %+v using %d bytes, want %+v using some", got, attr.Used, want)
		}
	}
}

// Linux grows an inline directory into system.data. The tools never do, so the record is made here.
func TestInlineDirectoryContinuesInItsAttribute(t *testing.T) {
	t.Parallel()
	tree := folder("d", []string{"first"})
	for _, features := range []string{"inline_data", "inline_data,^dir_index"} {
		m := makeImage(t, 8*mib, tree, "-t ext4 -O "+features)
		number := volumetest.Find(t, m.open(), "d/first").FileID
		value := image{t, testimage.Blank(t, 0)}
		value.patch(0, append([]byte{byte(number), 0, 0, 0, 16, 0, 6, 1}, "second\x00\x00"...)...)
		m.debugfs("ea_set -f "+value.path+" d system.data", "sif d size 76", "sif d/first links_count 2")
		testenv.Run(t, "e2fsck", "-fn", m.path)
		m.check(t, append(tree, volumetest.File{Path: "d/second", LinkOf: "d/first"}))
	}
}

func TestInlineFileEndsInAHole(t *testing.T) {
	t.Parallel()
	f := testimage.File("f", 100)
	m := makeImage(t, 8*mib, volumetest.Tree{f}, "-t ext4 -O inline_data")
	m.debugfs("sif f size 5000")
	f.Size = 5000
	m.check(t, volumetest.Tree{f})
}

func TestRecordThatFillsA64KiBBlock(t *testing.T) {
	t.Parallel()
	tree := folder("d", []string{"x"})
	m := makeImage(t, 16*mib, tree, "-t ext2 -b 65536 -N 256")
	m.debugfs("expand d")
	m.check(t, tree)
	m.patch(m.blockOffset("d", 1)+int64(deRecLen), 0, 0)
	m.check(t, tree)
}
