package container

import (
	"bytes"
	"encoding/binary"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// Format names a way to wrap a disk image in a file.
type Format string

// The formats that [Open] reads. [Detect] also knows others by name.
const (
	Raw      Format = ""
	XZ       Format = "xz"
	Gzip     Format = "gzip"
	Zstd     Format = "zstd"
	Bzip2    Format = "bzip2"
	Zip      Format = "zip"
	Qcow2    Format = "qcow2"
	FixedVHD Format = "fixed VHD"
)

const (
	dmg Format = "DMG"
	tar Format = "tar"
)

const (
	// headSize covers every signature that counts from the start.
	headSize    = 512
	trailerSize = 512

	xzMagic   = "\xfd7zXZ\x00"
	gzipMagic = "\x1f\x8b\x08"
	zstdMagic = "\x28\xb5\x2f\xfd"

	convertWithQEMU = "convert it with qemu-img convert -O raw FILE disk.img"
)

// signature is text at offsets, all of which must be there.
type signature map[int]string

// knownFormats is in order of precedence.
var knownFormats = []struct {
	format     Format
	remedy     string
	signatures []signature
}{
	// A tar starts with a file's name, which could pass for another signature.
	{tar, "take the image out of it with tar -xSf FILE", []signature{{257: "ustar\x0000"}, {257: "ustar  \x00"}}},
	{XZ, "unpack it with xz -dk FILE", []signature{{0: xzMagic}}},
	{Gzip, "unpack it with gzip -dk FILE", []signature{{0: gzipMagic}}},
	// pzstd puts a skippable frame of twelve bytes first.
	{Zstd, "unpack it with zstd -d --long=31 FILE", []signature{{0: zstdMagic}, {0: "\x50\x2a\x4d\x18", 12: zstdMagic}}},
	{Bzip2, "unpack it with bzip2 -dk FILE", []signature{{0: "BZh", 4: "1AY&SY"}}},
	{Zip, "unpack it with unzip FILE or 7z x FILE", []signature{{0: "PK\x03\x04"}}},
	{"qcow", convertWithQEMU, []signature{{0: "QFI\xfb\x00\x00\x00\x01"}}},
	{Qcow2, convertWithQEMU, []signature{{0: "QFI\xfb"}}},
	{FixedVHD, convertWithQEMU, nil},
	{"dynamic VHD", convertWithQEMU, []signature{{0: vhdCookie}}},
	{"VMDK", convertWithQEMU, []signature{{0: "KDMV"}, {0: "COWD"}, {0: "# Disk DescriptorFile"}}},
	{"VHDX", convertWithQEMU, []signature{{0: "vhdxfile"}}},
	{"VDI", convertWithQEMU, []signature{{0: "<<< ", 64: "\x7f\x10\xda\xbe"}}},
	{"QED", convertWithQEMU, []signature{{0: "QED\x00"}}},
	{"Parallels", convertWithQEMU, []signature{{0: "WithoutFreeSpace"}, {0: "WithouFreSpacExt"}}},
	{dmg, "convert it with qemu-img convert -f dmg -O raw FILE disk.img", nil},
	{"Android sparse", "convert it with simg2img FILE disk.img", []signature{{0: "\x3a\xff\x26\xed"}}},
	{"E01", "convert it with ewfexport -f raw FILE", []signature{{0: "EVF\x09\x0d\x0a\xff\x00"}, {0: "EVF2\x0d\x0a\x81\x00"}}},
	{"7z", "unpack it with 7z x FILE", []signature{{0: "7z\xbc\xaf\x27\x1c"}}},
	{"RAR", "unpack it with unrar x FILE", []signature{{0: "Rar!\x1a\x07"}}},
	{"LZ4", "unpack it with lz4 -d FILE disk.img", []signature{{0: "\x04\x22\x4d\x18"}}},
	{"lzip", "unpack it with lzip -dk FILE", []signature{{0: "LZIP\x01"}}},
}

// Detect tells a file's format by its contents. Bytes that cannot be read match nothing.
func Detect(file disk.Device) Format {
	trailer := make([]byte, trailerSize)
	if file.Size() <= trailerSize || sparse.ReadFull(file, trailer, file.Size()-trailerSize) != nil {
		clear(trailer)
	}
	// These two start with whatever the disk, or its first packed piece, starts with.
	switch {
	case isFixedVHD(trailer, file.Size()):
		return FixedVHD
	case isDMG(trailer, file.Size()):
		return dmg
	}
	head := make([]byte, headSize)
	n, _ := file.ReadAt(head, 0)
	return formatOfHead(head[:n])
}

func formatOfHead(head []byte) Format {
	for _, known := range knownFormats {
		for _, s := range known.signatures {
			if s.matches(head) {
				return known.format
			}
		}
	}
	return Raw
}

func (s signature) matches(head []byte) bool {
	for offset, magic := range s {
		if offset > len(head) || !bytes.HasPrefix(head[offset:], []byte(magic)) {
			return false
		}
	}
	return true
}

func (f Format) packed() bool { return f == Zip || decoders[f] != nil }

// remedy is a lower-case clause that says how other tools get a raw image out of FILE.
func (f Format) remedy() string {
	for _, known := range knownFormats {
		if known.format == f {
			return known.remedy
		}
	}
	return ""
}

// dmgTrailer is the "koly" block of Apple's UDIF.
type dmgTrailer struct {
	Signature            [4]byte
	Version, HeaderSize  uint32
	_                    [204]byte
	XMLOffset, XMLLength uint64
}

// isDMG wants the trailer to describe this very file, and not one that is stored at a disk's end.
func isDMG(trailer []byte, fileSize int64) bool {
	const roomForCodeSignature = 1 << 20
	var t dmgTrailer
	if _, err := binary.Decode(trailer, binary.BigEndian, &t); err != nil {
		return false
	}
	return string(t.Signature[:]) == "koly" && t.HeaderSize == trailerSize &&
		uint64(fileSize)-(t.XMLOffset+t.XMLLength) < roomForCodeSignature
}
