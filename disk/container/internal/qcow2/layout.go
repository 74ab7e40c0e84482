package qcow2

// The layout follows QEMU's "Qcow2 Image File Format". Numbers are big-endian.

type header struct {
	Magic, Version        uint32
	BackingFileOffset     int64
	BackingFileSize       uint32
	ClusterBits           uint32
	Size                  int64
	CryptMethod           uint32
	L1Size                uint32
	L1TableOffset         int64
	RefcountTableOffset   int64
	RefcountTableClusters uint32
	NbSnapshots           uint32
	SnapshotsOffset       int64

	// From version 3.
	IncompatibleFeatures                  features
	CompatibleFeatures, AutoclearFeatures uint64
	RefcountOrder, HeaderLength           uint32

	// Only if HeaderLength covers it.
	CompressionType compression
}

const (
	headerSizeV2 = 72
	headerSizeV3 = 104

	minClusterBits         = 9
	minExtendedClusterBits = 14
	maxClusterBits         = 21
	maxBackingName         = 1023
	subclusters            = 32
	sectorSize             = 512
)

type features uint64

const (
	// featureDirty only says that the reference counts are behind, and a reader needs none.
	featureDirty features = 1 << iota
	featureCorrupt
	featureExternalData
	featureCompressionType
	featureExtendedL2

	knownFeatures = featureExtendedL2<<1 - 1
)

type compression uint8

const (
	compressionDeflate compression = iota
	compressionZstd
)

type extension struct {
	Type, Length uint32
}

const (
	extensionEnd           = 0
	extensionBackingFormat = 0xE2792ACA
)

// tableEntry is an entry of the L1 table, or the first half of an L2 one.
type tableEntry uint64

const (
	entryZero       tableEntry = 1
	entryOffset     tableEntry = 0x00FF_FFFF_FFFF_FE00
	entryCompressed tableEntry = 1 << 62
)

func (e tableEntry) offset() int64 { return int64(e & entryOffset) }

// compressedRange reads a compressed cluster's descriptor. The range may overshoot the data.
func (e tableEntry) compressedRange(clusterBits uint32) (offset, length int64) {
	descriptor, offsetBits := int64(e&(entryCompressed-1)), 62-(clusterBits-8)
	offset = descriptor & (1<<offsetBits - 1)
	return offset, (descriptor>>offsetBits+1)*sectorSize - offset%sectorSize
}

// subclusterBitmap is the second half of an extended L2 entry.
type subclusterBitmap uint64

func (b subclusterBitmap) allocated(index int64) bool { return b>>index&1 != 0 }

func (b subclusterBitmap) zero(index int64) bool { return b>>(subclusters+index)&1 != 0 }
