package layout

import (
	"encoding/binary"
	"time"

	"github.com/imgnfs/imgnfs/volume"
)

var le = binary.LittleEndian

// Inode is struct xfs_dinode and its forks. It is at least 256 bytes long.
type Inode []byte

// The offsets of an inode's fields.
const (
	diMode         = 2
	diVersion      = 4
	diFormat       = 5
	diOldLinks     = 6
	diUID          = 8
	diGID          = 12
	diLinks        = 16
	diBigExtents   = 24
	diFlushCount   = 30
	diAccessed     = 32
	diModified     = 40
	diChanged      = 48
	diSize         = 56
	diBlocks       = 64
	diExtents      = 76
	diAttrExtents  = 80
	diForkOffset   = 82
	diAttrFormat   = 83
	diFlags        = 90
	diGeneration   = 92
	diNextUnlinked = 96
	diChecksum     = 100
	diLSN          = 112
	diFlags2       = 120
	diCreated      = 144
	diNumber       = 152
	diUUID         = 160

	coreSizeV2, coreSizeV3 = 100, 176
	inodeMagic             = "IN"
)

const (
	flagRealtime  = 1 << 0
	flagImmutable = 1 << 3
	flagAppend    = 1 << 4

	flag2BigTime      = 1 << 3
	flag2LargeExtents = 1 << 4
	flag2Metadata     = 1 << 5
)

// Format says what a fork holds.
type Format uint8

// The formats.
const (
	FormatDevice Format = iota
	FormatLocal
	FormatExtents
	FormatTree
)

// Fork is an inode's data or its attributes.
type Fork struct {
	Format  Format
	Extents uint64
	// Area is the fork's part of the inode.
	Area []byte
}

// Clone copies the fork, without the room for further extents.
func (f Fork) Clone() Fork {
	if f.Format == FormatExtents && f.Extents <= uint64(len(f.Area)/ExtentSize) {
		f.Area = f.Area[:f.Extents*ExtentSize]
	}
	f.Area = append([]byte(nil), f.Area...)
	return f
}

var fileTypes = [16]volume.Type{
	0o01: volume.FIFO, 0o02: volume.CharDevice, 0o04: volume.Directory, 0o06: volume.BlockDevice,
	0o10: volume.Regular, 0o12: volume.Symlink, 0o14: volume.Socket,
}

// HasMagic reports whether this is an inode at all.
func (i Inode) HasMagic() bool { return string(i[:len(inodeMagic)]) == inodeMagic }

func (i Inode) isV3() bool { return i[diVersion] == 3 }

func (i Inode) hasFlag2(flag uint64) bool { return i.isV3() && be.Uint64(i[diFlags2:])&flag != 0 }

func (i Inode) coreSize() int {
	if i.isV3() {
		return coreSizeV3
	}
	return coreSizeV2
}

// CheckInode makes sure that an inode is the one that was asked for, and that its methods are safe.
func (s *Superblock) CheckInode(i Inode, n InodeNumber) error {
	switch version := i[diVersion]; {
	case !i.HasMagic(), version == 0, version > 3, i.isV3() != s.HasChecksums():
		return Damaged(n, "it has no signature")
	case i.isV3() && (InodeNumber(be.Uint64(i[diNumber:])) != n || UUID(i[diUUID:]) != s.MetaUUID):
		return Damaged(n, "it belongs elsewhere")
	case !i.ForksFit():
		return Damaged(n, "its attributes start past its end")
	}
	return nil
}

// IsIntact reports whether the inode has the right checksum, or needs none.
func (i Inode) IsIntact() bool {
	return !i.isV3() || Checksum(i, diChecksum) == le.Uint32(i[diChecksum:])
}

// ForksFit reports whether Forks may be called.
func (i Inode) ForksFit() bool { return i.coreSize()+8*int(i[diForkOffset]) < len(i) }

// Forks returns both forks. An absent attribute fork has no extents.
func (i Inode) Forks() (data, attrs Fork) {
	data = Fork{Format(i[diFormat]), uint64(be.Uint32(i[diExtents:])), i[i.coreSize():]}
	attrs = Fork{Format: Format(i[diAttrFormat]), Extents: uint64(be.Uint16(i[diAttrExtents:]))}
	if i.hasFlag2(flag2LargeExtents) {
		data.Extents, attrs.Extents = be.Uint64(i[diBigExtents:]), data.Extents
	}
	split := 8 * int(i[diForkOffset])
	if split == 0 {
		return data, Fork{Format: FormatExtents}
	}
	data.Area, attrs.Area = data.Area[:split:split], data.Area[split:]
	return data, attrs
}

// IsVisible is false for an inode that is free, that awaits deletion, or that is in the metadata directory.
func (i Inode) IsVisible() bool {
	return be.Uint16(i[diMode:]) != 0 && i.links() != 0 && !i.hasFlag2(flag2Metadata)
}

// IsRealtime reports whether the data's blocks are on the realtime device.
func (i Inode) IsRealtime() bool { return be.Uint16(i[diFlags:])&flagRealtime != 0 }

func (i Inode) links() uint32 {
	if i[diVersion] == 1 {
		return uint32(be.Uint16(i[diOldLinks:]))
	}
	return be.Uint32(i[diLinks:])
}

// Attr is what stat says. Its type is zero if the mode has none.
func (i Inode) Attr(n InodeNumber, blockLog uint8) volume.Attr {
	mode, flags := be.Uint16(i[diMode:]), be.Uint16(i[diFlags:])
	a := volume.Attr{
		Ref:    volume.Ref{ID: volume.NodeID(n), Generation: volume.Generation(be.Uint32(i[diGeneration:]))},
		FileID: volume.FileID(n), Type: fileTypes[mode>>12], Mode: volume.Mode(mode) & volume.ModeMask, Links: i.links(),
		UID: volume.UID(be.Uint32(i[diUID:])), GID: volume.GID(be.Uint32(i[diGID:])),
		Size: int64(be.Uint64(i[diSize:])), Used: int64(be.Uint64(i[diBlocks:])) << blockLog,
		Accessed: i.time(diAccessed), Modified: i.time(diModified), Changed: i.time(diChanged),
	}
	if flags&flagImmutable != 0 {
		a.Flags |= volume.Immutable
	}
	if flags&flagAppend != 0 {
		a.Flags |= volume.AppendOnly
	}
	if a.Type == volume.BlockDevice || a.Type == volume.CharDevice {
		// System V's encoding, of whose major number Linux takes nine bits.
		const minorBits, majorMask = 18, 0x1FF
		device := be.Uint32(i[i.coreSize():])
		a.Device = volume.Device{Major: device >> minorBits & majorMask, Minor: device & (1<<minorBits - 1)}
	}
	return a
}

// time decodes signed seconds and nanoseconds, or a big time: nanoseconds since the earliest of those, in 1901.
func (i Inode) time(at int) time.Time {
	if i.hasFlag2(flag2BigTime) {
		stamp := be.Uint64(i[at:])
		return time.Unix(int64(stamp/1e9)-1<<31, int64(stamp%1e9))
	}
	return time.Unix(int64(int32(be.Uint32(i[at:]))), int64(be.Uint32(i[at+4:])))
}
