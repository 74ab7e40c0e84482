package probe

import (
	"io"
	"slices"
)

const kiB = 1024

// volumeFormats is in order of likelihood. Formats that wrap others come first, then those that claim the
// first sector, since formatting always overwrites it and may leave a later signature behind.
var volumeFormats = []struct {
	name    string
	traits  Traits
	matches matcher
}{
	// Superblock versions 1.1 and 1.2. The older ones lie at the end: see [Membership].
	{"Linux RAID", Wraps | SparesBootSector, at(mdVersion1, mdHeadOffsets...)},
	{"LUKS", Wraps, at("LUKS\xba\xbe", 0)},
	// The label may be in any of the first four sectors.
	{"LVM", Wraps, anyOf(lvmLabel(0), lvmLabel(512), lvmLabel(1024), lvmLabel(1536))},
	{"BitLocker", Wraps, anyOf(at("-FVE-FS-", 3), bitLockerToGo)},
	{"bcache", Wraps, at("\xc6\x85\x73\xf6\x4e\x1a\x45\xca\x82\x65\xf5\x7f\x48\xba\x6d\x81", 4*kiB+24)},
	{"Ceph BlueStore", Wraps, at("bluestore block device", 0)},
	{"dm-integrity", Wraps, at("integrt\x00", 0)},
	{"VDO", Wraps, at("dmvdo001", 0)},
	{"UBI", Wraps, at("UBI#\x01", 0)},

	{"NTFS", 0, at("NTFS    ", 3)},
	{"ReFS", 0, at("\x00\x00\x00ReFS\x00", 0)},
	{"XFS", 0, at("XFSB", 0)},
	{"SquashFS", 0, anyOf(at("hsqs", 0), at("sqsh", 0))},
	{"cramfs", 0, word(0x28cd3d45, 0)},
	{"romfs", 0, at("-rom1fs-", 0)},
	{"UBIFS", 0, at("\x31\x18\x10\x06", 0)},
	{"APFS", 0, at("NXSB", 32)},

	// Apple TN1150: a signature and a version, "HX" being the case-sensitive variant. An old volume
	// is embedded in an HFS wrapper.
	{"HFS+", 0, anyOf(at("H+\x00\x04", kiB), at("HX\x00\x05", kiB), both(at("BD", kiB), at("H+", kiB+124)))},
	{"F2FS", 0, at("\x10\x20\xf5\xf2", kiB)},
	{"EROFS", 0, at("\xe2\xe1\xf5\xe0", kiB)},
	{"bcachefs", 0, at("\xc6\x85\x73\xf6\x66\xce\x90\xa9\xd9\x6a\x60\xcf\x80\x3d\xf7\xef", 4*kiB+24)},
	{"swap", SparesBootSector, anyOf(swapMagic(4*kiB-10), both(swapMagic(largePageEnds...), word(swapVersion, kiB)))},
	// A bridge disc holds both UDF and ISO 9660, and the latter may be only a stub.
	{"UDF", Disc | SparesBootSector, anyOf(at("NSR02", descriptorOffsets...), at("NSR03", descriptorOffsets...))},
	{"ISO 9660", Disc | SparesBootSector, at("CD001", 32*kiB+1)},
	{"JFS", 0, at("JFS1", 32*kiB)},
	{"btrfs", 0, at("_BHRfS_M", 64*kiB+64)},
	{"ReiserFS", SparesBootSector, at("ReIsEr", 8*kiB+52, 64*kiB+52, 64*kiB)},
	{"UFS", SparesBootSector, anyOf(word(0x00011954, 8*kiB+ufsMagicAt), word(0x19540119, 64*kiB+ufsMagicAt))},
	{"ZFS", SparesBootSector, zfsLabel},

	{"MINIX", Weak, minix},
	{"HFS", Weak, hfs},
}

const (
	swapVersion = 1
	ufsMagicAt  = 1372
)

// largePageEnds are the last ten bytes of the first page, for each larger page size that Linux has. On a
// small volume those places may be in a swap file.
var largePageEnds = []int64{8*kiB - 10, 16*kiB - 10, 32*kiB - 10, 64*kiB - 10, 128*kiB - 10, 256*kiB - 10}

// swapMagic also matches an area that holds a suspended system.
func swapMagic(offsets ...int64) matcher {
	return anyOf(at("SWAPSPACE2", offsets...), at("SWAP-SPACE", offsets...), at("S1SUSPEND", offsets...))
}

// descriptorOffsets are the identifiers of the volume descriptors after the first, which is never
// UDF's own (ECMA-167, part 2).
var descriptorOffsets = []int64{34*kiB + 1, 36*kiB + 1, 38*kiB + 1, 40*kiB + 1, 42*kiB + 1, 44*kiB + 1, 46*kiB + 1}

func lvmLabel(offset int64) matcher {
	return both(at("LABELONE", offset), at("LVM2 001", offset+24))
}

// bitLockerToGo starts with a true FAT32 volume, whose boot sector also points at BitLocker's metadata.
func bitLockerToGo(r io.ReaderAt) (int64, bool) {
	const pointerAt = 440
	pointer := read(r, pointerAt, 8)
	return 0, pointer != nil && at("\xeb\x58\x90MSWIN4.1", 0).in(r) && at("-FVE-FS-", int64(le.Uint64(pointer))).in(r)
}

// zfsLabel wants a few uberblocks in the first label. A pool that has lost that label has been overwritten.
func zfsLabel(r io.ReaderAt) (int64, bool) {
	const ringAt, ringSize, magic, enough = 128 * kiB, 128 * kiB, 0x00bab10c, 4
	found := 0
	for slot := range slices.Chunk(read(r, ringAt, ringSize), kiB) {
		if le.Uint64(slot) == magic || be.Uint64(slot) == magic {
			found++
		}
	}
	return ringAt, found >= enough
}

// minix wants the magic number of one of the three versions, and both bitmaps.
func minix(r io.ReaderAt) (int64, bool) {
	super := read(r, kiB, 32)
	if super == nil || extMagic.in(r) {
		return 0, false
	}
	hasBitmaps := func(sizesAt int) bool { return le.Uint16(super[sizesAt:]) != 0 && le.Uint16(super[sizesAt+2:]) != 0 }
	switch le.Uint16(super[16:]) {
	case 0x137f, 0x138f, 0x2468, 0x2478:
		const errorState = 2
		return kiB, hasBitmaps(4) && le.Uint16(super[18:]) <= errorState+1
	}
	return kiB, le.Uint16(super[24:]) == 0x4d5a && hasBitmaps(6) && isSectorMultiple(uint32(le.Uint16(super[28:])))
}

// hfs wants a size of allocation block beside the magic number, and no HFS+ volume inside.
func hfs(r io.ReaderAt) (int64, bool) {
	const blockSizeAt, embeddedAt = 20, 124
	header := read(r, kiB, 128)
	return kiB, header != nil && string(header[:2]) == "BD" && isSectorMultiple(be.Uint32(header[blockSizeAt:])) &&
		string(header[embeddedAt:][:2]) != "H+"
}

func isSectorMultiple(size uint32) bool { return size != 0 && size%sectorSize == 0 }
