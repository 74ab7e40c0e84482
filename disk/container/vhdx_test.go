package container_test

import (
	"bytes"
	"encoding/hex"
	"hash/crc32"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

// Where a built VHDX has its parts.
const (
	vhdxHeaders  = 64 << 10
	vhdxRegions  = 192 << 10
	vhdxLog      = 1 * mib
	vhdxMetadata = 2 * mib
	vhdxBAT      = 3 * mib
	vhdxBlocks   = 4 * mib
	vhdxLogID    = "00000000-1111-2222-3333-444444444444"
	vhdxBaseID   = "0123abcd-1111-2222-3333-444444444444"
)

func guid(text string) []byte {
	raw, _ := hex.DecodeString(strings.ReplaceAll(text, "-", ""))
	slices.Reverse(raw[:4])
	slices.Reverse(raw[4:6])
	slices.Reverse(raw[6:8])
	return raw
}

func sealVHDX(raw []byte) []byte {
	clear(raw[4:8])
	le.PutUint32(raw[4:], crc32.Checksum(raw, crc32.MakeTable(crc32.Castagnoli)))
	return raw
}

// builtVHDX has blocks of 1 MiB.
type builtVHDX struct {
	size, sectorSize int
	id               string
	// locator is keys and values in turn. With it, blocks are partial.
	locator []string
	sectors map[int][]byte
	zeroed  []int
	logOpen bool
}

func allSectors(disk []byte, size int) map[int][]byte {
	return maps.Collect(slices.All(slices.Collect(slices.Chunk(disk, size))))
}

func (v builtVHDX) build() []byte {
	file, logID := make([]byte, vhdxBlocks), make([]byte, 16)
	if copy(file, "vhdxfile"); v.logOpen {
		logID = guid(vhdxLogID)
	}
	for i := range 2 {
		header, regions := file[vhdxHeaders+i*64<<10:][:4096], file[vhdxRegions+i*64<<10:][:64<<10]
		copy(header, fields(le, "head", uint32(0), int64(i+1), guid(v.id), guid(v.id), logID, uint16(0), uint16(1), uint32(mib), int64(vhdxLog)))
		copy(regions, fields(le, "regi", uint32(0), uint64(2),
			guid("2DC27766-F623-4200-9D64-115E9BFD4A08"), int64(vhdxBAT), uint32(mib), uint32(1),
			guid("8B7CA206-4790-4B9A-B8FE-575F050F886E"), int64(vhdxMetadata), uint32(mib), uint32(1)))
		sealVHDX(header)
		sealVHDX(regions)
	}
	v.putMetadata(file[vhdxMetadata:])
	// place returns where an entry's block is, which it adds at first.
	place := func(index int, state uint64) int {
		if file[vhdxBAT+8*index] == 0 {
			le.PutUint64(file[vhdxBAT+8*index:], uint64(len(file))|state)
			file = append(file, make([]byte, mib)...)
		}
		return int(le.Uint64(file[vhdxBAT+8*index:]) &^ 7)
	}
	ratio, perBlock := 8*v.sectorSize, mib/v.sectorSize
	for _, sector := range slices.Sorted(maps.Keys(v.sectors)) {
		block, state := sector/perBlock, uint64(6)
		if v.locator != nil {
			bitmap := place(block/ratio*(ratio+1)+ratio, 6)
			file[bitmap+sector%(1<<23)/8] |= 1 << (sector % 8)
			state = 7
		}
		at := place(block+block/ratio, state)
		copy(file[at+sector%perBlock*v.sectorSize:], v.sectors[sector])
	}
	for _, block := range v.zeroed {
		le.PutUint64(file[vhdxBAT+8*block:], 2)
	}
	return file
}

func (v builtVHDX) putMetadata(region []byte) {
	count := 0
	add := func(id string, flags uint32, value []byte) {
		at := 64<<10 + count*1024
		count++
		copy(region[32*count:], fields(le, guid(id), uint32(at), uint32(len(value)), flags))
		copy(region[at:], value)
		copy(region, fields(le, "metadata", uint16(0), uint16(count)))
	}
	add("CAA16737-FA36-4D43-B3B6-33F0AA44E76B", 4, fields(le, uint32(mib), uint32(min(2, len(v.locator)))))
	add("2FA54224-CD1B-4876-B211-5DBED83BF4B8", 6, fields(le, int64(v.size)))
	add("8141BF1D-A96F-4709-BA47-F233A8FAAB5F", 6, fields(le, uint32(v.sectorSize)))
	add("CDA348C7-445D-4471-9CC9-E9885251C556", 6, fields(le, uint32(4096)))
	add("BECA12AB-B2E6-4523-93EF-C309E000C746", 6, guid(vhdxBaseID))
	if v.locator == nil {
		return
	}
	table, text := fields(le, guid("B04AEFB7-D19E-4A81-B789-25B8E9445913"), uint16(0), uint16(len(v.locator)/2)), []byte{}
	for pair := range slices.Chunk(v.locator, 2) {
		key, value, at := wide(le, pair[0]), wide(le, pair[1]), 20+6*len(v.locator)+len(text)
		table = fields(le, table, uint32(at), uint32(at+len(key)), uint16(len(key)), uint16(len(value)))
		text = slices.Concat(text, key, value)
	}
	add("A8D35F2D-B30B-454D-ABF7-D3D84834AB0C", 4, append(table, text...))
}

// vhdxUpdate is 4096 bytes of data, or else a length of zeros.
type vhdxUpdate struct {
	off, zeros int64
	data       []byte
}

// putLogEntry wraps round the log's end. Places are in its sectors.
func putLogEntry(file []byte, at, tail int, number uint64, updates ...vhdxUpdate) {
	var descriptors, sectors []byte
	for _, u := range updates {
		if u.data == nil {
			descriptors = fields(le, descriptors, "zero", uint32(0), u.zeros, u.off, number)
			continue
		}
		descriptors = fields(le, descriptors, "desc", u.data[4092:], u.data[:8], u.off, number)
		sectors = fields(le, sectors, "data", uint32(number>>32), u.data[8:4092], uint32(number))
	}
	header := fields(le, "loge", uint32(0), uint32(4096+len(sectors)), uint32(tail*4096), number, uint64(len(updates)), guid(vhdxLogID),
		int64(len(file)), int64(len(file)), descriptors)
	entry := sealVHDX(append(padded(header, 4096), sectors...))
	copy(file[vhdxLog:], entry[copy(file[vhdxLog+at*4096:vhdxLog+mib], entry):])
}

func TestAChainOfDifferencingVHDXs(t *testing.T) {
	for name, size := range map[string]int{"512": 512, "4Kn": 4096} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newBench(t)
			// 7-Zip refuses an odd number of sectors.
			want := padded(b.raw, 8192)
			v := builtVHDX{size: len(want), sectorSize: size, id: vhdxBaseID, sectors: allSectors(want, size)}
			base := v.build()
			b.write("base.vhdx", base)
			v.id, v.sectors = vhdxLogID, changeSectors("top", want, size)
			v.locator = []string{"parent_linkage", "{" + vhdxBaseID + "}", "relative_path", `.\base.vhdx`, "absolute_win32_path", `C:\VMs\base.vhdx`}
			b.write("top.avhdx", v.build())
			b.expectBoth("top.avhdx", "vhdx", want)

			v.locator = []string{
				"parent_linkage", "{" + vhdxLogID + "}", "parent_linkage2", "{" + strings.ToUpper(vhdxBaseID) + "}",
				"relative_path", `..\gone.vhdx`, "absolute_win32_path", `\\?\C:\VMs\base.vhdx`,
			}
			v.zeroed = []int{1}
			clear(want[mib : 2*mib])
			b.write("top.avhdx", v.build())
			b.expect("top.avhdx", want)

			// A write to the parent renews its id in the newer header.
			copy(base[2*vhdxHeaders+32:], "written")
			sealVHDX(base[2*vhdxHeaders:][:4096])
			b.write("base.vhdx", base)
			b.expectRefusal("top.avhdx", container.ErrWrongParent)
		})
	}
}

func TestEachChunkOfAVHDXHasItsOwnBitmap(t *testing.T) {
	b := newBench(t)
	const place = 9 << 30
	v := builtVHDX{size: 1 << 30, sectorSize: 512, id: vhdxBaseID, sectors: map[int][]byte{place / 512: []byte("old"), place/512 + 1: []byte("old")}}
	// The size is put in afterwards, as it needs 64 bits.
	grow := func() []byte { return patched(v.build(), vhdxMetadata+65<<10, int64(10<<30)) }
	b.write("base", grow())
	v.locator, v.sectors = []string{"parent_linkage", vhdxBaseID, "relative_path", "base"}, map[int][]byte{0: nil, place/512 + 1: []byte("new")}
	b.write("top", grow())
	d, got := b.open("top"), make([]byte, 515)
	if _, err := d.ReadAt(got, place); string(got[:3])+string(got[512:]) != "oldnew" || d.NextData(mib) != place {
		t.Errorf("read %q, with data at %d: %v", got, d.NextData(mib), err)
	}
}

func TestAVHDXsSectorSizeReachesThePartitionTable(t *testing.T) {
	b := newBench(t)
	// Nothing in an empty partition could give the size away.
	record := make([]byte, 4096)
	copy(record[446:], fields(le, uint32(0), uint32(0x83), uint32(256), uint32(256)))
	copy(record[510:], "\x55\xaa")
	for _, size := range []int{512, 4096} {
		b.write("x", builtVHDX{size: 4 * mib, sectorSize: size, id: vhdxBaseID, sectors: allSectors(record, size)}.build())
		image, err := adapter.Open(b.path("x"), adapter.Options{})
		testenv.Check(t, err)
		if image.Partitions[0].Start != int64(256*size) || image.IsDevice {
			t.Errorf("with sectors of %d bytes, it is %+v", size, image.Partitions[0])
		}
		testenv.Check(t, image.Close())
	}
}

func TestAVHDXNeedsOneSoundHeaderAndRegionTable(t *testing.T) {
	b := newBench(t)
	whole := builtVHDX{size: len(b.raw), sectorSize: 512, id: vhdxBaseID, sectors: allSectors(b.raw, 512)}.build()
	for _, first := range []int{vhdxHeaders, vhdxRegions} {
		for _, at := range []int{first, first + 64<<10} {
			b.write("x", patched(whole, at+40, "torn, torn, torn, torn, torn, torn"))
			b.expect("x", b.raw)
		}
		b.expectDamage(patched(b.read("x"), first+100, "torn"))
	}
	b.expectDamage(patched(whole, vhdxBAT, uint64(6)))
	b.expectDamage(patched(whole, vhdxBAT, uint64(vhdxBlocks|7)))
	b.write("x", patched(whole, vhdxMetadata+5*32, "an unknown item"))
	b.expectReason("x", "unknown item")
	b.write("x", patched(whole, vhdxMetadata+65<<10, int64(65<<40)))
	b.expectReason("x", "more than 64 TiB")
}

func TestAVHDXsLogIsReplayedInMemory(t *testing.T) {
	b := newBench(t)
	want := padded(b.raw, mib)
	clean := builtVHDX{size: len(want), sectorSize: 512, id: vhdxBaseID, sectors: allSectors(want, 512), logOpen: true}.build()
	b.write("x", clean)
	b.expect("x", want)

	// The table reached only the log.
	table, noise := vhdxUpdate{off: vhdxBAT, data: slices.Clone(clean[vhdxBAT:][:4096])}, testimage.Noise("log", 4096)
	clear(clean[vhdxBAT:][:4096])
	copy(want[8192:], slices.Concat(make([]byte, 4096), noise, make([]byte, 4096)))
	const number = 5 << 32
	write := func(at ...int) []byte {
		file := slices.Clone(clean)
		putLogEntry(file, 100, 100, 7, vhdxUpdate{off: vhdxBlocks, data: noise})
		putLogEntry(file, at[0], at[0], number, table, vhdxUpdate{off: vhdxBlocks + 8192, data: noise})
		putLogEntry(file, at[1], at[0], number+1, vhdxUpdate{off: vhdxBlocks + 8192, zeros: 3 * 4096})
		putLogEntry(file, at[2], at[0], number+2, vhdxUpdate{off: vhdxBlocks + 3*4096, data: noise})
		putLogEntry(file, at[2]+2, at[0], number+3, vhdxUpdate{off: vhdxBlocks, zeros: mib})
		file[vhdxLog+(at[2]+2)*4096+500] = 1
		b.write("x", file)
		b.expect("x", want)
		return file
	}
	write(254, 1, 2)
	file := write(0, 3, 4)
	if !bytes.Equal(b.read("x"), file) {
		t.Error("the file was changed")
	}
	b.expectDamage(file[:len(file)-mib])
	b.sh("qemu-img check -q -r all x; qemu-img convert -O raw x replayed")
	if !bytes.Equal(b.read("replayed"), want) {
		t.Error("QEMU replays the log to another disk")
	}
}

// FuzzVHDX edits the structures of a sound file and seals them again, as no mutation of the bytes would.
func FuzzVHDX(f *testing.F) {
	whole := builtVHDX{
		size: 2 * mib, sectorSize: 512, id: vhdxBaseID, logOpen: true, sectors: map[int][]byte{1: []byte("data")},
		locator: []string{"parent_linkage", "{" + vhdxBaseID + "}", "relative_path", "p"},
	}.build()
	putLogEntry(whole, 0, 0, 1, vhdxUpdate{off: vhdxBlocks + mib, data: testimage.Noise("", 4096)})
	putLogEntry(whole, 2, 0, 2, vhdxUpdate{off: vhdxBlocks + mib + 4096, zeros: 8192})
	const items = vhdxMetadata + 64<<10
	places := []int{2 * vhdxHeaders, vhdxRegions, vhdxLog, vhdxLog + 8192, vhdxMetadata, items, items + 1024, items + 2048, items + 5120, vhdxBAT, vhdxBAT + 8*4096}
	for i := range places {
		f.Add([]byte{byte(i), 9, 1, byte(i), 72, 0xFF})
	}
	f.Fuzz(func(t *testing.T, edits []byte) {
		file := slices.Clone(whole)
		for ; len(edits) >= 3; edits = edits[3:] {
			file[places[int(edits[0])%len(places)]+int(edits[1])] = edits[2]
		}
		for i, size := range []int{4096, 64 << 10, 8192, 4096} {
			sealVHDX(file[places[i]:][:size])
		}
		container.ReadInPlace(t, file)
	})
}
