package probe

const convertWithQEMU = "convert it with qemu-img convert -O raw"

var containerFormats = []struct {
	name, remedy string
	matches      matcher
}{
	{"xz", "unpack it with xz -dk", at("\xfd7zXZ\x00", 0)},
	{"gzip", "unpack it with gzip -dk", at("\x1f\x8b\x08", 0)},
	// pzstd puts a skippable frame of twelve bytes first.
	{"zstd", "unpack it with zstd -d", anyOf(at(zstdMagic, 0), both(at("\x50\x2a\x4d\x18", 0), at(zstdMagic, 12)))},
	{"bzip2", "unpack it with bzip2 -dk", both(at("BZh", 0), at("1AY&SY", 4))},
	{"zip", "unpack it with unzip", at("PK\x03\x04", 0)},
	{"qcow2", convertWithQEMU, at("QFI\xfb", 0)},
	{"VMDK", convertWithQEMU, anyOf(at("KDMV", 0), at("# Disk DescriptorFile", 0))},
	{"VHDX", convertWithQEMU, at("vhdxfile", 0)},
	{"Android sparse", "convert it with simg2img", at("\x3a\xff\x26\xed", 0)},
}

const zstdMagic = "\x28\xb5\x2f\xfd"
