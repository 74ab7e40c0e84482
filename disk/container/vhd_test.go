package container_test

import (
	"bytes"
	"io/fs"
	"maps"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func sealVHD(raw []byte, checksumAt int) []byte {
	clear(raw[checksumAt:][:4])
	var sum uint32
	for _, b := range raw {
		sum += uint32(b)
	}
	be.PutUint32(raw[checksumAt:], ^sum)
	return raw
}

// editFooters changes those that a file has at either end.
func editFooters(file []byte, off int, value []byte) []byte {
	for _, footer := range [][]byte{file[:512], file[len(file)-512:]} {
		if bytes.HasPrefix(footer, []byte("conectix")) {
			copy(footer[off:], value)
			sealVHD(footer, 64)
		}
	}
	return file
}

type differencingVHD struct {
	size, blockSize int
	id, parentID    byte
	// name is in the header, and relative in a locator.
	name, relative string
	sectors        map[int][]byte
}

func (v differencingVHD) build() []byte {
	u32, blocks := func(n int) uint32 { return uint32(n) }, (v.size+v.blockSize-1)/v.blockSize
	footer := sealVHD(padded(fields(be, "conectix", u32(2), u32(0x10000), int64(512), u32(0), "win ", u32(0xA0000), "Wi2k",
		int64(v.size), int64(v.size), "\x00\x01\x04\x11", u32(4), u32(0), [16]byte{v.id}), 512), 64)
	header := padded(fields(be, "cxsparse", int64(-1), int64(2048), u32(0x10000), u32(blocks), u32(v.blockSize), u32(0),
		[16]byte{v.parentID}, int64(0), wide(be, v.name)), 1024)
	locator := wide(le, v.relative)
	copy(header[576:], fields(be, "W2ru", u32(512), u32(len(locator)), u32(0), int64(1536)))
	file := slices.Concat(footer, sealVHD(header, 36), padded(append(locator, 0), 512), padded(bytes.Repeat([]byte{0xFF}, 4*blocks), 512))
	for _, sector := range slices.Sorted(maps.Keys(v.sectors)) {
		entry, within := 2048+sector*512/v.blockSize*4, sector%(v.blockSize/512)
		if file[entry] == 0xFF {
			be.PutUint32(file[entry:], u32(len(file)/512))
			file = slices.Concat(file, make([]byte, 512), bytes.Repeat([]byte{0xDD}, v.blockSize))
		}
		block := file[be.Uint32(file[entry:])*512:]
		block[within/8] |= 0x80 >> (within % 8)
		copy(block[512+512*within:], v.sectors[sector])
	}
	return append(file, footer...)
}

// changeSectors writes noise to lone sectors, a run that fills bytes of a bitmap, and the last sector.
func changeSectors(seed string, disk []byte, size int) map[int][]byte {
	first := len(seed)
	numbers := []int{first, first + 2, len(disk)/size - 1}
	for n := range 300 {
		numbers = append(numbers, first+20+n)
	}
	sectors, noise := map[int][]byte{}, testimage.Noise(seed, len(numbers)*size)
	for i, n := range numbers {
		sectors[n] = noise[i*size:][:size]
		copy(disk[n*size:], sectors[n])
	}
	return sectors
}

func TestAChainOfDifferencingVHDs(t *testing.T) {
	for _, base := range []string{"fixed", "dynamic"} {
		t.Run(base, func(t *testing.T) {
			t.Parallel()
			b := newBench(t)
			b.sh("qemu-img convert -f raw -O vpc -o force_size,subformat=" + base + " disk.img base.vhd")
			b.write("base.vhd", editFooters(b.read("base.vhd"), 68, fields(be, [16]byte{1})))
			v := differencingVHD{size: len(b.raw), blockSize: 2 * mib, id: 2, parentID: 1, name: "base.vhd", relative: `.\base.vhd`}
			v.sectors = changeSectors("middle", b.raw, 512)
			b.write("middle.vhd", v.build())
			v.id, v.parentID, v.name, v.relative = 3, 2, `C:\VMs\middle.vhd`, `.\middle.vhd`
			v.sectors = changeSectors("top", b.raw, 512)
			b.write("top.vhd", v.build())
			b.expectBoth("top.vhd", "vhd", b.raw)
			if d := b.open("top.vhd"); len(d.Files) != 3 || d.Formats[0] != "differencing VHD" {
				t.Errorf("it is %q in %q", d.Formats, d.Files)
			}
		})
	}
}

func TestAParentIsFoundByItsBaseNameAndNeverElsewhere(t *testing.T) {
	b := newBench(t)
	b.sh("mkdir -p in/sub; " + toVHD + "disk.img outer.vhd; ln -s ../outer.vhd in/link.vhd; cp outer.vhd in/other.vhd")
	parent := editFooters(b.read("outer.vhd"), 68, fields(be, [16]byte{1}))
	for _, name := range []string{"outer.vhd", "in/Grün.vhd", "in/sub/inner.vhd"} {
		b.write(name, parent)
	}
	for path, want := range map[string]error{
		`D:\Hyper-V\Virtual Hard Disks\Grün.vhd`: nil,
		`\\server\share\GRÜN.VHD`:                nil,
		`..\Base\Grün.vhd`:                       nil,
		"/vmfs/volumes/store/Grün.vhd":           nil,
		`..\outer.vhd`:                           container.ErrOutsideFolder,
		b.path("outer.vhd"):                      container.ErrOutsideFolder,
		`sub\inner.vhd`:                          container.ErrOutsideFolder,
		`..\Base\child`:                          container.ErrOutsideFolder,
		"link.vhd":                               container.ErrOutsideFolder,
		"..":                                     container.ErrOutsideFolder,
		`.\gone.vhd`:                             fs.ErrNotExist,
		"other.vhd":                              container.ErrWrongParent,
	} {
		b.write("in/child", differencingVHD{size: len(b.raw), blockSize: mib, id: 2, parentID: 1, name: path}.build())
		if want == nil {
			b.expect("in/child", b.raw)
		} else {
			b.expectRefusal("in/child", want)
		}
	}
	b.write("loop", differencingVHD{size: mib, blockSize: mib, id: 1, parentID: 1, relative: "loop"}.build())
	b.expectRefusal("loop", container.ErrLongChain)
}

func TestAVHDsSizeDependsOnItsCreator(t *testing.T) {
	b := newBench(t)
	b.sh("qemu-img convert -f raw -O vpc -o force_size disk.img x")
	const cylinder = 4 * 17 * 512
	for _, c := range []struct {
		creator   string
		cylinders uint16
		want      int
	}{
		{"vpc ", 60, 60 * cylinder},
		{"win ", 60, len(b.raw)},
		{"vbox", 60, len(b.raw)},
		// There is data past the geometry.
		{"vpc ", 30, len(b.raw)},
	} {
		b.write("x", editFooters(editFooters(b.read("x"), 28, []byte(c.creator)), 56, fields(be, c.cylinders, "\x04\x11")))
		b.expect("x", b.raw[:c.want])
	}
	whole := b.read("x")
	b.write("x", patched(whole, 50, "torn"))
	b.expect("x", b.raw)
	b.expectDamage(patched(patched(whole, 50, "torn"), len(whole)-100, "torn"))
	b.expectDamage(patched(whole, 512+20, "torn"))
}
