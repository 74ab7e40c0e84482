package ext2

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

// exhaust takes every inode and then every block, and so touches each group.
func (s *session) exhaust() (names []string) {
	big := s.create(s.Root(), "big", volume.Regular)
	for i := 0; ; i++ {
		node := volume.NewNode{Type: volume.Regular}
		if i%8 == 0 {
			node.Type = volume.Directory
		}
		_, err := s.tryCreate(s.Root(), fmt.Sprint("node ", i), node)
		if errors.Is(err, volume.ErrNoSpace) {
			break
		}
		s.must(err)
		names = append(names, fmt.Sprint("node ", i))
	}
	for data, off := testimage.Noise("filler", 256<<10), int64(0); len(data) > 0; {
		if err := s.put(big, data, off); errors.Is(err, volume.ErrNoSpace) {
			data = data[:len(data)/2]
		} else {
			s.must(err)
			off += int64(len(data))
		}
	}
	return append(names, "big")
}

// A card is seldom as mke2fs left it: it held other data before, and was grown or converted after.
func TestVolumesThatOtherToolsReshapedFillAndEmpty(t *testing.T) {
	t.Parallel()
	const layout = "-q -F -b 1024 -g 512 -N 128 -E nodiscard,lazy_itable_init=1 "
	for _, c := range []struct{ name, options, command string }{
		{"grown", "-t ext4", "resize2fs IMAGE 10M"},
		{"grown with meta_bg", "-t ext4 -O ^resize_inode,meta_bg,^flex_bg", "resize2fs IMAGE 10M"},
		{"made 64-bit", "-t ext4 -O ^64bit", "resize2fs -b IMAGE"},
		{"converted", "-t ext3", "tune2fs -O extent,metadata_csum IMAGE"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			file, links := testimage.File("f", 300_000), numbered(100, 20)
			m, source := image{t, testimage.Blank(t, 0)}, testimage.WriteTree(t, append(folder("d", links), file))
			testenv.Check(t, os.WriteFile(m.path, testimage.Noise("old", 5*mib), 0o644))
			testenv.Run(t, "mke2fs", append(strings.Fields(layout+c.options), "-d", source, m.path)...)
			command := strings.Fields(c.command)
			command[slices.Index(command, "IMAGE")] = m.index().path
			testenv.Run(t, command[0], command[1:]...)

			s := m.index().write()
			names := s.exhaust()
			if left := s.free(); left.FreeNodes > 0 || left.FreeBytes > 4096 {
				t.Errorf("%d inodes and %d bytes could not be used", left.FreeNodes, left.FreeBytes)
			}
			s.finish()
			m.expectFile("f", file.Content(0, file.Size))
			s = m.write()
			s.must(s.remove(s.find("d"), links...))
			s.must(s.remove(s.Root(), append(names, "f", "d")...))
			s.finish()
		})
	}
}
