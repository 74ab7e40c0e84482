package main

import (
	"encoding/binary"
	"os"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestAVirtualDisksMissingPartsAreNamed(t *testing.T) {
	w := newWorkshop(t)
	w.tool("qemu-img convert -f raw -O vmdk -o subformat=twoGbMaxExtentSparse card.img base.vmdk")
	w.tool("qemu-img create -q -f vmdk -b base.vmdk -F vmdk top.vmdk")
	w.succeeds("cat top.vmdk:/p2/name", "board")
	w.fails("ls base-s001.vmdk", `descriptor is "base.vmdk"`, "open that file")
	w.fails("cp note top.vmdk:/p1", "VMDK format", "--overlay FILE")
	testenv.Run(t, "qemu-io", "-c", "write 0 512", "base.vmdk")
	w.fails("ls top.vmdk", "written to since", "when the snapshot was taken")

	// qemu-img would convert this without its parent.
	w.tool("qemu-img create -q -f vpc child.vhd 16M")
	child := w.read("child.vhd")
	child[63] = 4
	copy(child[576:], "\x00p\x00.\x00v\x00h\x00d")
	for at, sealed := range map[int][]byte{64: child[:512], 36: child[512:1536]} {
		clear(sealed[at:][:4])
		sum := ^uint32(0)
		for _, b := range sealed {
			sum -= uint32(b)
		}
		binary.BigEndian.PutUint32(sealed[at:], sum)
	}
	testenv.Check(t, os.WriteFile("child.vhd", child, 0o644))
	w.fails("info child.vhd", `"p.vhd"`, "into one folder")
	if r := w.run("info child.vhd"); strings.Contains(r.stderr, "qemu-img") || strings.Contains(r.stderr, "dynamic") {
		t.Errorf("it says: %s", r.stderr)
	}
}
