package udf

import "github.com/imgnfs/imgnfs/volume"

// fileEntry is a file entry (4/14.9) or an extended one (4/14.17).
type fileEntry []byte

// The fixed parts of the two.
const (
	fileEntrySize     = 176
	extendedEntrySize = 216
)

type fileType uint8

const (
	typeUnspecified fileType = 0
	typeVirtual     fileType = 248
	typeMetadata    fileType = 250
	typeMirror      fileType = 251
)

// nodeTypes is 4/14.6.6. Type 249 is a real-time file, such as a recorder's video.
var nodeTypes = [256]volume.Type{
	typeUnspecified: volume.Regular, 4: volume.Directory, 5: volume.Regular, 6: volume.BlockDevice, 7: volume.CharDevice,
	9: volume.FIFO, 10: volume.Socket, 12: volume.Symlink, 249: volume.Regular,
}

// allocation is the form of a file's allocation descriptors (4/14.6.8).
type allocation uint8

const (
	shortDescriptors allocation = iota
	longDescriptors
	extendedDescriptors
	embedded
)

// allocationSizes has the length of one descriptor.
var allocationSizes = [...]int{shortDescriptors: 8, longDescriptors: 16, extendedDescriptors: 20}

// extentType is the top two bits of an allocation descriptor's length (4/14.14.1.1).
type extentType uint8

const (
	recorded extentType = iota
	allocated
	unallocated
	continuation
)

const (
	flagSetUID      = 1 << 6
	flagSetGID      = 1 << 7
	flagSticky      = 1 << 8
	flagTransformed = 1 << 11

	// chainedStrategy puts an indirect entry after a file entry, to lead to its next version.
	chainedStrategy = 4096
	// noID is the owner or group that systems without them write.
	noID = 1<<32 - 1
)

func (e fileEntry) strategy() uint16       { return le.Uint16(e[20:]) }
func (e fileEntry) fileType() fileType     { return fileType(e[27]) }
func (e fileEntry) flags() uint16          { return le.Uint16(e[34:]) }
func (e fileEntry) allocation() allocation { return allocation(e.flags() & 7) }
func (e fileEntry) uid() uint32            { return le.Uint32(e[36:]) }
func (e fileEntry) gid() uint32            { return le.Uint32(e[40:]) }
func (e fileEntry) links() uint32          { return uint32(le.Uint16(e[48:])) }
func (e fileEntry) size() int64            { return int64(le.Uint64(e[56:])) }

// field picks the offset of one that the extended entry has further on.
func (e fileEntry) field(plain, extended int) []byte {
	if descriptor(e).id() == tagExtendedFile {
		return e[extended:]
	}
	return e[plain:]
}

func (e fileEntry) blocksRecorded() uint32 { return le.Uint32(e.field(64, 72)) }
func (e fileEntry) accessed() []byte       { return e.field(72, 80)[:timeSize] }
func (e fileEntry) modified() []byte       { return e.field(84, 92)[:timeSize] }
func (e fileEntry) changed() []byte        { return e.field(96, 116)[:timeSize] }
func (e fileEntry) uniqueID() uint64       { return le.Uint64(e.field(160, 200)) }

// tail returns the extended attributes and the allocation descriptors of a whole entry, if they fit in it.
func (e fileEntry) tail() (attributes, descriptors []byte, ok bool) {
	lengths, rest := e.field(168, 208), e.field(fileEntrySize, extendedEntrySize)
	first, second := uint32At(lengths, 0), uint32At(lengths, 4)
	if first+second > int64(len(rest)) {
		return nil, nil, false
	}
	return rest[:first], rest[first:][:second], true
}

// mode drops the two bits that each class has beyond rwx (4/14.9.5).
func (e fileEntry) mode() volume.Mode {
	bits := le.Uint32(e[44:])
	mode := volume.Mode(bits&0o7 | bits>>2&0o70 | bits>>4&0o700)
	if e.flags()&flagSetUID != 0 {
		mode |= volume.SetUID
	}
	if e.flags()&flagSetGID != 0 {
		mode |= volume.SetGID
	}
	if e.flags()&flagSticky != 0 {
		mode |= volume.Sticky
	}
	return mode
}

// identifier is a file identifier descriptor (4/14.4).
type identifier []byte

const (
	identifierHeader = 38

	identifierHidden  = 1 << 0
	identifierDeleted = 1 << 2
	identifierParent  = 1 << 3
)

func (f identifier) has(flag byte) bool { return f[18]&flag != 0 }
func (f identifier) entry() address     { return longAddressAt(f, 20) }
func (f identifier) nameStart() int     { return identifierHeader + int(le.Uint16(f[36:])) }
func (f identifier) nameEnd() int       { return f.nameStart() + int(f[19]) }
