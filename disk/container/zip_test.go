package container_test

import (
	"io/fs"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/disk/container"
)

func TestADiskOfSeveralFilesInAZip(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	changed := slices.Clone(b.raw)
	copy(changed[4096:], slices.Repeat([]byte{7}, 512))
	b.sh(`mkdir vm; cd vm; echo config >vm.vmx
		qemu-img convert -O vmdk -o subformat=twoGbMaxExtentSparse ../disk.img vm.vmdk
		zip -q ../split.zip *
		qemu-img create -q -f vmdk -o subformat=twoGbMaxExtentSparse -F vmdk -b vm.vmdk snap.vmdk
		qemu-io -c 'write -q -P 7 4096 512' snap.vmdk
		zip -q ../missing.zip vm.vmdk; cd ..; zip -qr chain.zip vm
		qemu-img create -q -f qcow2 -F raw -b disk.img top.qcow2; zip -q top.zip top.qcow2`)
	for range 2 {
		b.expect("split.zip", b.raw)
		b.expectEntries(2)
	}
	b.expect("chain.zip", changed)
	b.expect("top.zip", b.raw) // Its backing file is beside the zip.
	b.expectRefusal("missing.zip", fs.ErrNotExist)
	b.options.Member = "vm/vm.vmdk"
	b.expect("chain.zip", b.raw)
	b.options.Member = "vm/vm-s001.vmdk"
	b.expectMessage("chain.zip", `whose descriptor is "vm.vmdk"`)
}

func TestExtentsInAZipAreTakenAsTheyAre(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	b.write("x.vmdk", []byte("# Disk DescriptorFile\nversion=1\nRW 4099 FLAT \"disk.img\" 0\nRW 2048 FLAT \"second\" 0\n"))
	b.sh("gzip <disk.img >second; truncate -s 1M second; zip -q x.zip x.vmdk disk.img second")
	b.expect("x.zip", slices.Concat(b.raw, b.read("second")))
	// Each member is within the limit.
	b.options.MaxSize = 3 * mib
	b.expectRefusal("x.zip", container.ErrTooLarge)
}
