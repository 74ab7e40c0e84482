package xfs_test

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/xfs"
	"github.com/imgnfs/imgnfs/formats/xfs/internal/layout"
	"github.com/imgnfs/imgnfs/formats/xfs/internal/xlog"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

// structure is a part of a sample that holds something.
type structure struct {
	off, size int
	// checksumAt is zero if it has no checksum of its own.
	checksumAt int
}

// structuresOf finds those with a checksum by trying each place for one, and takes the rest by sectors. It also
// blanks the checksums of the log's records, which then pass.
func structuresOf(image []byte) (found []structure) {
	zeros := make([]byte, 512)
	for off := 0; off < len(image); {
		s, sector := structure{off: off, size: 512}, image[off:][:512]
		if off += 512; bytes.Equal(sector, zeros) || string(sector[:8]) == recordMagic+"\x00\x00\x00\x00" {
			continue
		}
		if string(sector[:4]) == recordMagic {
			clear(sector[32:36])
		}
		for _, size := range []int{512, 1024, 2048, 4096} {
			for _, at := range []int{4, 12, 52, 64, 100, 216, 224, 312} {
				if data := image[s.off:min(s.off+size, len(image))]; layout.Checksum(data, at) == binary.LittleEndian.Uint32(data[at:]) {
					s.size, s.checksumAt, off = size, at, s.off+size
				}
			}
		}
		found = append(found, s)
	}
	return found
}

// mutant is a sample with some structures changed.
type mutant struct {
	*bytes.Reader
	changed xlog.Overlay
}

func (m mutant) ReadAt(p []byte, off int64) (int, error) {
	n, err := m.Reader.ReadAt(p, off)
	m.changed.Patch(p[:n], off)
	return n, err
}

func (m mutant) change(s structure, at int, value byte) {
	data := make([]byte, s.size)
	_, _ = m.ReadAt(data, int64(s.off))
	if data[at%s.size] = value; s.checksumAt != 0 {
		seal(data, s.checksumAt)
	}
	for within := 0; within < s.size; within += 512 {
		m.changed[int64(s.off+within)] = (*[512]byte)(data[within:])
	}
}

// explore makes every call on every node that it can reach.
func explore(t *testing.T, v volume.Volume) {
	_, _ = v.Usage()
	reader, buffer, seen := v.(volume.XattrReader), make([]byte, 5000), map[volume.Ref]bool{}
	for queue := []volume.Attr{{Ref: v.Root()}}; len(queue) > 0; queue = queue[1:] {
		node := queue[0]
		if seen[node.Ref] {
			continue
		}
		seen[node.Ref] = true
		var entries []volume.Entry
		_ = v.List(node.Ref, 0, volume.WithAttrs, func(e *volume.Entry) bool { entries = append(entries, *e); return true })
		for i, e := range entries {
			if i > 0 && e.Next <= entries[i-1].Next {
				t.Fatalf("cookie %d follows %d", e.Next, entries[i-1].Next)
			}
			if queue = append(queue, e.Attr); i%16 == 1 {
				_, _ = v.Lookup(node.Ref, e.Name)
				_ = v.List(node.Ref, e.Next, volume.NamesOnly, func(*volume.Entry) bool { return false })
			}
		}
		names, _ := reader.ListXattrs(node.Ref)
		for _, name := range names {
			_, _ = reader.Xattr(node.Ref, name)
		}
		_, _ = v.ReadLink(node.Ref)
		for _, off := range []int64{0, node.Size / 2, max(0, node.Size-5)} {
			_, _, _ = v.Read(node.Ref, buffer, off)
		}
		var reached int64
		_ = v.Map(node.Ref, 0, node.Size, func(e volume.Extent) bool {
			if e.Length <= 0 || e.Offset != reached {
				t.Fatalf("extent %+v follows %d", e, reached)
			}
			reached += e.Length
			return true
		})
	}
}

// FuzzVolume changes one byte of a sample for each five of its input, and makes the checksums right again.
func FuzzVolume(f *testing.F) {
	images := [][]byte{slices.Clone(samples["v4"]()), slices.Clone(samples["v5"]())}
	structures := [][]structure{structuresOf(images[0]), structuresOf(images[1])}
	for i := range 24 {
		f.Add(uint8(i), testimage.Noise(string(rune('a'+i)), 100))
	}
	f.Fuzz(func(t *testing.T, version uint8, patches []byte) {
		m, targets := mutant{bytes.NewReader(images[version%2]), xlog.Overlay{}}, structures[version%2]
		for ; len(patches) >= 5; patches = patches[5:] {
			// Headers get most of the changes.
			at := int(be.Uint16(patches[2:]))
			m.change(targets[int(be.Uint16(patches))%len(targets)], at&0xFFF>>(at>>13), patches[4])
		}
		if v, err := xfs.Open(disk.NewRegion(m, 0, m.Size(), disk.NewCache(4<<20)), xfs.Options{}); err == nil {
			explore(t, v)
		}
	})
}
