package ntfs

import (
	"encoding/binary"
	"time"
)

// This file declares the structures on the disk, with the names of the Linux-NTFS documentation. Each type is
// a view of bytes whose length its parser has checked.

var le = binary.LittleEndian

// recordNumber is a position in the MFT.
type recordNumber uint64

// The metafiles that are read, and the end of the numbers that are kept for metafiles.
const (
	mftRecord       recordNumber = 0
	logFileRecord   recordNumber = 2
	volumeRecord    recordNumber = 3
	rootRecord      recordNumber = 5
	bitmapRecord    recordNumber = 6
	upCaseRecord    recordNumber = 10
	firstUserRecord recordNumber = 16
)

// reference names a record in one of its lives. A sequence number of zero stands for any.
type reference uint64

const sequenceShift = 48

func (r reference) number() recordNumber { return recordNumber(r & (1<<sequenceShift - 1)) }
func (r reference) sequence() uint16     { return uint16(r >> sequenceShift) }
func (r reference) accepts(sequence uint16) bool {
	return r.sequence() == 0 || r.sequence() == sequence
}

// record is a FILE record.
type record []byte

const (
	recordMagic       = "FILE"
	recordInUse       = 0x0001
	recordIsDirectory = 0x0002
)

func (r record) sequence() uint16    { return le.Uint16(r[0x10:]) }
func (r record) firstAttribute() int { return int(le.Uint16(r[0x14:])) }
func (r record) inUse() bool         { return le.Uint16(r[0x16:])&recordInUse != 0 }
func (r record) isDirectory() bool   { return le.Uint16(r[0x16:])&recordIsDirectory != 0 }
func (r record) base() reference     { return reference(le.Uint64(r[0x20:])) }

type attributeType uint32

const (
	typeStandardInformation attributeType = 0x10
	typeAttributeList       attributeType = 0x20
	typeFileName            attributeType = 0x30
	typeSecurityDescriptor  attributeType = 0x50
	typeVolumeName          attributeType = 0x60
	typeVolumeInformation   attributeType = 0x70
	typeData                attributeType = 0x80
	typeIndexRoot           attributeType = 0x90
	typeIndexAllocation     attributeType = 0xA0
	typeReparsePoint        attributeType = 0xC0
	typeEA                  attributeType = 0xE0
	typeEnd                 attributeType = 0xFFFFFFFF
)

type attributeFlags uint16

const (
	compressionMask   attributeFlags = 0x00FF
	compressedByLZNT1 attributeFlags = 0x0001
	attributeIsCipher attributeFlags = 0x4000
	attributeIsSparse attributeFlags = 0x8000
)

// attribute is an attribute record: a resident value, or one segment of the runs of a non-resident one.
type attribute []byte

const (
	residentHeaderSize    = 0x18
	nonResidentHeaderSize = 0x40
	sparseHeaderSize      = 0x48
)

func (a attribute) kind() attributeType    { return attributeType(le.Uint32(a)) }
func (a attribute) length() uint32         { return le.Uint32(a[0x04:]) }
func (a attribute) isResident() bool       { return a[0x08] == 0 }
func (a attribute) nameLength() int        { return 2 * int(a[0x09]) }
func (a attribute) nameOffset() int        { return int(le.Uint16(a[0x0A:])) }
func (a attribute) flags() attributeFlags  { return attributeFlags(le.Uint16(a[0x0C:])) }
func (a attribute) valueLength() int64     { return int64(le.Uint32(a[0x10:])) }
func (a attribute) valueOffset() int       { return int(le.Uint16(a[0x14:])) }
func (a attribute) firstVCN() int64        { return int64(le.Uint64(a[0x10:])) }
func (a attribute) runsOffset() int        { return int(le.Uint16(a[0x20:])) }
func (a attribute) unitShift() uint8       { return a[0x22] }
func (a attribute) allocatedSize() int64   { return int64(le.Uint64(a[0x28:])) }
func (a attribute) dataSize() int64        { return int64(le.Uint64(a[0x30:])) }
func (a attribute) initialisedSize() int64 { return int64(le.Uint64(a[0x38:])) }
func (a attribute) compressedSize() int64  { return int64(le.Uint64(a[0x40:])) }

// listEntry is an entry of an $ATTRIBUTE_LIST.
type listEntry []byte

const listEntrySize = 0x1A

func (e listEntry) length() int       { return int(le.Uint16(e[0x04:])) }
func (e listEntry) holder() reference { return reference(le.Uint64(e[0x10:])) }

// fileAttributes are those of MS-FSCC 2.6.
type fileAttributes uint32

const (
	fileReadOnly           fileAttributes = 0x000001
	fileHidden             fileAttributes = 0x000002
	fileSystem             fileAttributes = 0x000004
	fileOffline            fileAttributes = 0x001000
	fileEncrypted          fileAttributes = 0x004000
	fileRecallOnDataAccess fileAttributes = 0x400000
)

// standardInformation is the value of $STANDARD_INFORMATION.
type standardInformation []byte

const standardInformationSize = 0x30

func (s standardInformation) modified() fileTime         { return fileTime(le.Uint64(s[0x08:])) }
func (s standardInformation) changed() fileTime          { return fileTime(le.Uint64(s[0x10:])) }
func (s standardInformation) accessed() fileTime         { return fileTime(le.Uint64(s[0x18:])) }
func (s standardInformation) attributes() fileAttributes { return fileAttributes(le.Uint32(s[0x20:])) }

const tick = 100 * time.Nanosecond

// fileTime is a count of ticks since 1601.
type fileTime int64

func (t fileTime) time() time.Time {
	const ticksPerSecond, secondsTo1970 = int64(time.Second / tick), 11_644_473_600
	ticks := int64(t)
	return time.Unix(ticks/ticksPerSecond-secondsTo1970, ticks%ticksPerSecond*int64(tick))
}

// fileName is the value of $FILE_NAME, and a directory's key. Its sizes and times are not declared, since
// Windows lets them go stale.
type fileName []byte

const (
	fileNameSize   = 0x42
	posixNamespace = 0
	dosNamespace   = 2
)

func (n fileName) parent() reference { return reference(le.Uint64(n)) }
func (n fileName) end() int          { return fileNameSize + 2*int(n[0x40]) }
func (n fileName) namespace() uint8  { return n[0x41] }
func (n fileName) name() utf16Text   { return utf16Text(n[fileNameSize:n.end()]) }
func (n fileName) isWhole() bool     { return len(n) > fileNameSize && len(n) >= n.end() }

// indexRoot is the value of $INDEX_ROOT, and indexBlock an INDX record of $INDEX_ALLOCATION.
type (
	indexRoot  []byte
	indexBlock []byte
)

const (
	indexRootSize   = 0x20
	indexBlockMagic = "INDX"
)

func (r indexRoot) keyType() attributeType { return attributeType(le.Uint32(r)) }
func (r indexRoot) blockSize() uint32      { return le.Uint32(r[0x08:]) }
func (r indexRoot) header() indexHeader    { return indexHeader(r[0x10:]) }
func (b indexBlock) vcn() uint64           { return le.Uint64(b[0x10:]) }
func (b indexBlock) header() indexHeader   { return indexHeader(b[0x18:]) }

// indexHeader starts a node of either kind. Its offsets count from itself.
type indexHeader []byte

func (h indexHeader) firstEntry() uint32 { return le.Uint32(h) }
func (h indexHeader) end() uint32        { return le.Uint32(h[0x04:]) }

// indexEntry is a key, and the subtree of the keys before it. A node's last entry has no key.
type indexEntry []byte

const (
	indexEntrySize = 0x10
	childSize      = 8
	entryHasChild  = 0x01
	entryIsLast    = 0x02
)

func (e indexEntry) file() reference { return reference(le.Uint64(e)) }
func (e indexEntry) length() int     { return int(le.Uint16(e[0x08:])) }
func (e indexEntry) hasChild() bool  { return e[0x0C]&entryHasChild != 0 }
func (e indexEntry) isLast() bool    { return e[0x0C]&entryIsLast != 0 }
func (e indexEntry) key() fileName   { return fileName(e[indexEntrySize:]) }
func (e indexEntry) child() uint64   { return le.Uint64(e[e.length()-childSize:]) }

// restartPage is one of the first two pages of $LogFile, and restartArea its main part.
type (
	restartPage []byte
	restartArea []byte
)

const (
	restartMagic    = "RSTR"
	restartAreaSize = 0x10
	noLogClient     = 0xFFFF
	logIsClean      = 0x0002
)

func (p restartPage) areaOffset() int      { return int(le.Uint16(p[0x18:])) }
func (p restartPage) majorVersion() uint16 { return le.Uint16(p[0x1C:]) }
func (a restartArea) currentLSN() uint64   { return le.Uint64(a) }
func (a restartArea) isClean() bool {
	return le.Uint16(a[0x0C:]) == noLogClient || le.Uint16(a[0x0E:])&logIsClean != 0
}

// volumeInformation is the value of $VOLUME_INFORMATION.
type volumeInformation []byte

const (
	volumeInformationSize = 0x0C
	volumeIsDirty         = 0x0001
)

func (i volumeInformation) version() (major, minor uint8) { return i[0x08], i[0x09] }
func (i volumeInformation) isDirty() bool                 { return le.Uint16(i[0x0A:])&volumeIsDirty != 0 }

// eaEntry is a FILE_FULL_EA_INFORMATION (MS-FSCC 2.4.15), which its name, a zero and its value follow.
type eaEntry []byte

const eaEntrySize = 8

func (e eaEntry) next() uint32     { return le.Uint32(e) }
func (e eaEntry) nameLength() int  { return int(e[0x05]) }
func (e eaEntry) valueLength() int { return int(le.Uint16(e[0x06:])) }
