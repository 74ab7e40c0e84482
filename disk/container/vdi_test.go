package container_test

import (
	"maps"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/test/testimage"
)

type differencingVDI struct {
	size, blockSize, extra    int
	id, parentID, parentState byte
	// A block without data is zeroed.
	blocks map[int][]byte
}

func (v differencingVDI) build() []byte {
	table, data := slices.Repeat([]uint32{0xFFFF_FFFF}, (v.size+v.blockSize-1)/v.blockSize), []byte{}
	for _, block := range slices.Sorted(maps.Keys(v.blocks)) {
		if table[block] = 0xFFFF_FFFE; v.blocks[block] != nil {
			table[block] = uint32(len(data) / (v.extra + v.blockSize))
			data = slices.Concat(data, make([]byte, v.extra), v.blocks[block])
		}
	}
	header := fields(le, padded([]byte("<<< Oracle VM VirtualBox Disk Image >>>\n"), 64), uint32(0xBEDA107F), uint32(0x10001),
		uint32(400), uint32(4), [260]byte{}, uint32(512), uint32(1024), [12]byte{}, uint64(512), int64(v.size), uint32(v.blockSize), uint32(v.extra),
		uint32(len(table)), uint32(len(data)/(v.extra+v.blockSize)), [16]byte{v.id}, [16]byte{}, [16]byte{v.parentID}, [16]byte{v.parentState})
	return slices.Concat(padded(header, 512), padded(fields(le, table), 512), data)
}

func TestAVDIsParentIsFoundByItsID(t *testing.T) {
	b := newBench(t)
	b.sh("qemu-img convert -f raw -O vdi disk.img stranger.vdi; echo text >junk.vdi; mkdir folder.vdi")
	// With its own parent's ids removed, QEMU vouches for the builder.
	noise := testimage.Noise("vdi", mib)
	v := differencingVDI{size: len(b.raw), blockSize: mib, id: 2, blocks: map[int][]byte{1: noise}}
	b.write("plain", patched(v.build(), 76, uint32(1)))
	b.expectAsQEMU("plain")

	v.parentID, v.parentState, v.extra = 1, 7, 512
	b.write("{2}.vdi", v.build())
	b.write("{3}.vdi", differencingVDI{size: len(b.raw), blockSize: 64 << 10, id: 3, parentID: 2, blocks: map[int][]byte{0: nil}}.build())
	b.expectReason("{3}.vdi", `"{00000001-0000-0000-0000-000000000000}": no single file`)

	const idsAt = 392
	base := func(state byte) []byte { return patched(b.read("stranger.vdi"), idsAt, [16]byte{1}, [16]byte{state}) }
	copy(b.raw[mib:], noise)
	clear(b.raw[:64<<10])
	b.write("base.VDI", base(6))
	b.expect("{3}.vdi", b.raw)
	b.write("a copy.vdi", patched(base(8), 80_000, "changed"))
	b.expectReason("{3}.vdi", "no single file")
	b.write("base.VDI", base(7))
	b.expect("{3}.vdi", b.raw)
}
