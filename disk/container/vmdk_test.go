package container_test

import (
	"bytes"
	"compress/zlib"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/internal/sparse"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

const noParent = "CID=fffffffe\nparentCID=ffffffff\ncreateType=\"custom\""

func descriptor(values string, extents ...string) string {
	return "# Disk DescriptorFile\nversion=1\n" + values + "\n\n# Extent description\n" + strings.Join(extents, "\n") + "\n"
}

// streamVMDK is laid out as in an OVA: grains, then tables, and a footer. The last grain is short.
func streamVMDK(data []byte, grainSize int) []byte {
	header := func(directory int64) []byte {
		return padded(fields(le, "KDMV", uint32(3), uint32(0x30001), int64(len(data)/512), int64(grainSize/512), int64(1), int64(1), uint32(512),
			int64(0), directory, int64(2), "\x00\n \r\n", uint16(1)), 512)
	}
	text := descriptor("CID=1\nparentCID=ffffffff\ncreateType=\"streamOptimized\"", fmt.Sprintf(`RDONLY %d SPARSE "generated-stream.vmdk"`, len(data)/512))
	file, table := append(header(-1), padded([]byte(text), 512)...), make([]uint32, 512)
	for i, grain := range slices.Collect(slices.Chunk(data, grainSize)) {
		if sparse.IsZero(grain) {
			continue
		}
		var packed bytes.Buffer
		w := zlib.NewWriter(&packed)
		_, _ = w.Write(grain)
		_ = w.Close()
		table[i] = uint32(len(file) / 512)
		file = padded(fields(le, file, int64(i*grainSize/512), uint32(packed.Len()), packed.Bytes()), 512)
	}
	marked := func(kind uint32, body []byte) (sector uint32) {
		file = append(file, padded(fields(le, int64(len(body)/512), uint32(0), kind), 512)...)
		sector, file = uint32(len(file)/512), append(file, body...)
		return sector
	}
	marked(3, header(int64(marked(2, padded(fields(le, marked(1, fields(le, table))), 512)))))
	marked(0, nil)
	return file
}

func TestAStreamOptimisedVMDKWithAFooter(t *testing.T) {
	b := newBench(t)
	copy(b.raw[len(b.raw)-3:], "end")
	file := streamVMDK(b.raw, 64<<10)
	b.write("x", file)
	b.expect("x", b.raw)
	b.expectAsQEMU("x")
	b.write("x", append(file, make([]byte, 5000)...))
	b.expect("x", b.raw)
	const firstGrain = 1024
	checksum := firstGrain + 12 + int(le.Uint32(file[firstGrain+8:])) - 4
	for _, damaged := range [][]byte{file[:len(file)-2048], patched(file, firstGrain, "else"), patched(file, checksum, "flip")} {
		b.expectDamage(damaged)
	}
}

func TestAVMDKDescriptorJoinsItsExtents(t *testing.T) {
	b := newBench(t)
	b.sh("qemu-img convert -f raw -O vmdk -o subformat=twoGbMaxExtentSparse disk.img split.vmdk; cp disk.img 'Grün = 1-flat.vmdk'; cp disk.img 日本.vmdk")
	want := slices.Concat(b.raw[1024:][:5120], make([]byte, 1536), b.raw[:mib], b.raw[:512])
	text := func(encoding, name string) string {
		return descriptor(encoding+noParent, `RW 10 FLAT "`+name+`" 2`, "RW 3 ZERO", `RDONLY 2048 SPARSE "split-s001.vmdk"`, `RW 1 VMFS "C:\VMs\`+name+`"`)
	}
	plain := text("", "Grün = 1-flat.vmdk")
	for _, variant := range []string{
		plain, strings.ReplaceAll(plain, "\n", "\r\n"), "\xef\xbb\xbf" + plain, plain + "\x00\x00stale \"text", plain + "ddb.adapterType = \"ide\"\nic\"\n",
		strings.Replace(plain, "# Disk DescriptorFile", "\n# Made by hand\n", 1),
		text("encoding=\"windows-1252\"\n", "Gr\xfcn = 1-flat.vmdk"), text("", "Gr\xfcn = 1-flat.vmdk"), text("encoding = \"Shift_JIS\"\n", "\x93\xfa\x96\x7b.vmdk"),
	} {
		b.write("x", []byte(variant))
		b.expect("x", want)
	}
	for reason, refused := range map[string]string{
		"seSparse":            descriptor(noParent, `RW 8 SESPARSE "x-sesparse.vmdk"`),
		"a mapped device":     descriptor(noParent, `RW 8 VMFSRDM "x-rdm.vmdk"`),
		"not to be read":      descriptor(noParent, `NOACCESS 8 FLAT "disk.img" 0`),
		"encryption":          descriptor(`encryption.keySafe = "vmware:key/list/"`),
		"own folder":          descriptor(noParent, `RW 8 FLAT "/dev/sda" 0`),
		"more than 4096":      descriptor(noParent, slices.Repeat([]string{"RW 1 ZERO"}, 4097)...),
		"more than 64 TiB":    descriptor(noParent, "RW 99999999999999999999999 ZERO"),
		"more than 1 MiB":     descriptor(strings.Repeat("#", mib), "RW 1 ZERO"),
		"has the line \"RV":   descriptor(noParent, `RV 8 FLAT "disk.img" 0`, "RW 1 ZERO"),
		"has the line \"RW":   descriptor(noParent, `RW 8 FLAT "disk.img" -1`),
		"lacks the signature": descriptor(noParent, `RW 8 SPARSE "disk.img"`),
		"an extent holds":     descriptor(noParent, `RW 9999 SPARSE "split-s001.vmdk"`),
		"does not name it":    descriptor("parentCID=1234abcd", "RW 1 ZERO"),
		"no extents":          descriptor(noParent),
	} {
		b.write("y", []byte(refused))
		b.expectReason("y", reason)
	}
	b.expectDamage([]byte(descriptor(noParent, `RW 9999 FLAT "disk.img" 0`)))
}

func TestAVMDKOfHundredsOfExtents(t *testing.T) {
	b := newBench(t)
	want, lines := testimage.Noise("split", 300*1024), []string{}
	for piece := range slices.Chunk(want, 1024) {
		name := fmt.Sprintf("x-f%03d.vmdk", len(lines)+1)
		b.write(name, piece)
		lines = append(lines, `RW 2 FLAT "`+name+`" 0`)
	}
	b.write("x.vmdk", []byte(descriptor(noParent, lines...)))
	b.expect("x.vmdk", want)
	b.expectReason("x-f002.vmdk", `descriptor is "x.vmdk"`)
	if _, err := container.OpenWritable(b.path("x-f001.vmdk")); !is[*container.ExtentError](err) {
		t.Errorf("for writing: got %v", err)
	}
	d := b.open("x.vmdk")
	testenv.Check(t, d.Check())
	testenv.Check(t, os.Truncate(b.path("x-f200.vmdk"), 1))
	for deadline := time.Now().Add(time.Minute); !errors.Is(d.Check(), disk.ErrModified); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the change to an extent went unnoticed")
		}
	}
}

func TestAnExtentNamesItsDescriptor(t *testing.T) {
	b := newBench(t)
	b.sh(`for kind in twoGbMaxExtentSparse monolithicFlat; do qemu-img convert -f raw -O vmdk -o subformat=$kind disk.img x.vmdk; mv x.vmdk $kind.vmdk; done`)
	b.expectReason("x-s001.vmdk", `descriptor is "twoGbMaxExtentSparse.vmdk"`)
	b.sh("cp x-s001.vmdk lost-s002.vmdk; cp x-s001.vmdk alone.vmdk")
	b.expectReason("lost-s002.vmdk", `descriptor is "lost.vmdk"`)
	b.expect("alone.vmdk", b.raw)
	b.expect("x-flat.vmdk", b.raw)
}

func TestVMDKSnapshots(t *testing.T) {
	b := newBench(t)
	b.sh(`qemu-img convert -f raw -O vmdk -o subformat=monolithicFlat disk.img base.vmdk
		qemu-img create -q -f vmdk -b "$PWD/base.vmdk" -F vmdk -o subformat=twoGbMaxExtentSparse middle.vmdk
		qemu-io -c 'write -P 1 5k 9k' middle.vmdk
		qemu-img create -q -f vmdk -b middle.vmdk -F vmdk -o zeroed_grain=on first.vmdk
		qemu-io -c 'write -z 1M 64k' -c 'write -P 2 1500k 1k' first.vmdk; mv first.vmdk top.vmdk`)
	b.expectAsQEMU("top.vmdk")
	b.sh("qemu-io -c 'write 0 512' base.vmdk")
	b.expectRefusal("top.vmdk", container.ErrWrongParent)
}

func TestSnapshotsOfESXiAndVirtualBox(t *testing.T) {
	b := newBench(t)
	sectors, want := len(b.raw)/512, slices.Clone(b.raw)
	b.write("base.vmdk", []byte(descriptor("CID=0000abcd\nparentCID=ffffffff\ncreateType=\"vmfs\"\nddb.uuid.image=\"12-AB\"", fmt.Sprintf(`RW %d VMFS "disk.img"`, sectors))))
	const directory, table, grains = 4, 5, 5 + 32
	delta := make([]byte, grains*512)
	copy(delta, fields(le, "COWD", uint32(1), uint32(3), uint32(sectors), uint32(1), uint32(directory), uint32(2)))
	le.PutUint32(delta[directory*512:], table)
	for sector, data := range changeSectors("delta", want[:2*mib], 512) {
		le.PutUint32(delta[table*512+4*sector:], uint32(len(delta)/512))
		delta = append(delta, data...)
	}
	b.write("top-delta.vmdk", delta)
	extent := fmt.Sprintf(`RW %d VMFSSPARSE "top-delta.vmdk"`, sectors)
	b.write("top.vmdk", []byte(descriptor("CID=1\nparentCID=0000abcd\ncreateType=\"vmfsSparse\"\nparentFileNameHint=\"base.vmdk\"", extent)))
	b.expect("top.vmdk", want)
	b.expectAsQEMU("top.vmdk")
	b.expectReason("top-delta.vmdk", `descriptor is "top.vmdk"`)

	b.write("linked.vmdk", []byte(descriptor(noParent+"\nddb.uuid.parent=\"12-ab\"", extent)))
	b.expect("linked.vmdk", want)
	b.sh("rm base.vmdk")
	b.expectReason("linked.vmdk", "no single file")
}
