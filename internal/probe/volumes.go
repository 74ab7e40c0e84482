package probe

const kiB = 1024

// volumeFormats is tried in order. Formats that wrap others come first, then those that claim the
// first sector, since formatting always overwrites it and may leave a later signature behind.
var volumeFormats = []struct {
	name    string
	matches matcher
}{
	// Superblock versions 1.1 and 1.2. The older ones lie at the end, and leave the contents readable.
	{"Linux RAID", at("\xfc\x4e\x2b\xa9\x01\x00\x00\x00", 0, 4*kiB)},
	{"LUKS", at("LUKS\xba\xbe", 0)},
	// The label may be in any of the first four sectors.
	{"LVM", anyOf(lvmLabel(0), lvmLabel(512), lvmLabel(1024), lvmLabel(1536))},
	{"BitLocker", at("-FVE-FS-", 3)},

	{"NTFS", at("NTFS    ", 3)},
	{"XFS", at("XFSB", 0)},
	{"SquashFS", at("hsqs", 0)},
	{"APFS", at("NXSB", 32)},

	// Apple TN1150: a signature and a version, "HX" being the case-sensitive variant. An old volume
	// is embedded in an HFS wrapper.
	{"HFS+", anyOf(at("H+\x00\x04", kiB), at("HX\x00\x05", kiB), both(at("BD", kiB), at("H+", kiB+124)))},
	{"F2FS", at("\x10\x20\xf5\xf2", kiB)},
	{"EROFS", at("\xe2\xe1\xf5\xe0", kiB)},
	{"swap", anyOf(at("SWAPSPACE2", swapOffsets...), at("SWAP-SPACE", swapOffsets...))},
	// A bridge disc holds both UDF and ISO 9660, and the latter may be only a stub.
	{"UDF", anyOf(at("NSR02", descriptorOffsets...), at("NSR03", descriptorOffsets...))},
	{"ISO 9660", at("CD001", 32*kiB+1)},
	{"btrfs", at("_BHRfS_M", 64*kiB+64)},
}

// swapOffsets are the last ten bytes of the first page, for each page size that Linux has.
var swapOffsets = []int64{4*kiB - 10, 8*kiB - 10, 16*kiB - 10, 32*kiB - 10, 64*kiB - 10, 128*kiB - 10, 256*kiB - 10}

// descriptorOffsets are the identifiers of the volume descriptors after the first, which is never
// UDF's own (ECMA-167, part 2).
var descriptorOffsets = []int64{34*kiB + 1, 36*kiB + 1, 38*kiB + 1, 40*kiB + 1, 42*kiB + 1, 44*kiB + 1, 46*kiB + 1}

func lvmLabel(offset int64) matcher {
	return both(at("LABELONE", offset), at("LVM2 001", offset+24))
}
