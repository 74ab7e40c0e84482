package container

import (
	"github.com/imgnfs/imgnfs/disk/container/internal/bzip2"
	"github.com/imgnfs/imgnfs/disk/container/internal/dmg"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/disk/container/internal/gzip"
	"github.com/imgnfs/imgnfs/disk/container/internal/parallels"
	"github.com/imgnfs/imgnfs/disk/container/internal/qcow"
	"github.com/imgnfs/imgnfs/disk/container/internal/qcow2"
	"github.com/imgnfs/imgnfs/disk/container/internal/qed"
	"github.com/imgnfs/imgnfs/disk/container/internal/simg"
	"github.com/imgnfs/imgnfs/disk/container/internal/tar"
	"github.com/imgnfs/imgnfs/disk/container/internal/vdi"
	"github.com/imgnfs/imgnfs/disk/container/internal/vhd"
	"github.com/imgnfs/imgnfs/disk/container/internal/vhdx"
	"github.com/imgnfs/imgnfs/disk/container/internal/vmdk"
	"github.com/imgnfs/imgnfs/disk/container/internal/xz"
	"github.com/imgnfs/imgnfs/disk/container/internal/zip"
	"github.com/imgnfs/imgnfs/disk/container/internal/zstd"
)

// row is all that this package knows of a format.
type row struct {
	// format is the name in messages and in [Disk.Formats].
	format Format
	// remedy is a lower-case clause that says how other tools get a raw image out of FILE.
	remedy string
	driver.Driver
}

const (
	vmdkFormat Format = "VMDK"

	convertWithQEMU = "convert it with qemu-img convert -O raw FILE disk.img"
	convertOnAMac   = "convert it on a Mac with hdiutil convert FILE -format UDZO -o plain.dmg"
)

// table has every known format, in order of precedence.
var table = []row{
	// A tar starts with a file's name, which could pass for another signature.
	{Tar, "take the image out of it with tar -xSf FILE", tar.Driver},
	{XZ, "unpack it with xz -dk FILE", xz.Driver},
	{Gzip, "unpack it with gzip -dk FILE", gzip.Driver},
	{Zstd, "unpack it with zstd -d --long=31 FILE", zstd.Driver},
	{Bzip2, "unpack it with bzip2 -dk FILE", bzip2.Driver},
	{Zip, "unpack it with unzip FILE or 7z x FILE", zip.Driver},
	{"qcow", convertWithQEMU, qcow.Driver},
	{Qcow2, convertWithQEMU, qcow2.Driver},
	{FixedVHD, convertWithQEMU, vhd.Fixed},
	// qemu-img would convert it without its parent, and say nothing.
	{"differencing VHD", "merge it with its parent in Hyper-V or VirtualBox", vhd.Differencing},
	{"dynamic VHD", convertWithQEMU, vhd.Dynamic},
	{vmdkFormat, "clone it to a plain disk with VMware's vmkfstools -i or vmware-vdiskmanager -r, once any encryption is removed", vmdk.Driver},
	{"VHDX", "convert it on Windows with Convert-VHD -Path FILE -DestinationPath plain.vhdx -VHDType Dynamic", vhdx.Driver},
	{"VDI", "convert it with VBoxManage clonemedium FILE disk.img --format RAW", vdi.Driver},
	{"QED", convertWithQEMU, qed.Driver},
	{"Parallels", convertWithQEMU, parallels.Driver},
	{DMG, "convert it with qemu-img convert -f dmg -O raw FILE disk.img, or with hdiutil on a Mac", dmg.Driver},
	{"encrypted DMG", convertOnAMac, detectOnly(signatures{{0: "encrcdsa"}})},
	{"Apple sparse image", convertOnAMac, detectOnly(signatures{{0: "sprs\x00\x00\x00"}})},
	{"Android sparse", "convert it with simg2img FILE disk.img", simg.Driver},
	{"E01", "convert it with ewfexport -f raw FILE", detectOnly(signatures{{0: "EVF\x09\x0d\x0a\xff\x00"}, {0: "EVF2\x0d\x0a\x81\x00"}})},
	{Fog, "a fog disk is opened only as a local file whose name ends in .fog, so copy it to one if it is your own", detectOnly(signatures{{0: "{\n  \"format\": \"imgnfs fog\""}})},
	{"7z", "unpack it with 7z x FILE", detectOnly(signatures{{0: "7z\xbc\xaf\x27\x1c"}})},
	{"RAR", "unpack it with unrar x FILE", detectOnly(signatures{{0: "Rar!\x1a\x07"}})},
	{"LZ4", "unpack it with lz4 -d FILE disk.img", detectOnly(signatures{{0: "\x04\x22\x4d\x18"}})},
	{"lzip", "unpack it with lzip -dk FILE", detectOnly(signatures{{0: "LZIP\x01"}})},
}

type signatures = []driver.Signature

// detectOnly is the driver of a format that is refused by name.
func detectOnly(s signatures) driver.Driver { return driver.Driver{Signatures: s} }
