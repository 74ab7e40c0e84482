package vmdk

// The layout follows VMware's "Virtual Disk Format 5.0". Numbers are little-endian, and places and sizes are in sectors.

const (
	sectorSize = 512

	magicHosted   = "KDMV"
	magicESX      = "COWD"
	magicSESparse = "\xbe\xba\xfe\xca\x00\x00\x00\x00"
)

// hostedHeader starts the sparse extents of Workstation, Fusion, VirtualBox and OVAs.
type hostedHeader struct {
	Magic                            [4]byte
	Version                          uint32
	Flags                            flags
	Capacity, GrainSize              uint64
	DescriptorOffset, DescriptorSize uint64
	NumGTEsPerGT                     uint32
	RGDOffset, GDOffset, OverHead    uint64
	UncleanShutdown                  uint8
	LineEnds                         [4]byte
	CompressAlgorithm                compression
}

type flags uint32

const (
	flagLineEnds flags = 1
	flagMarkers  flags = 1 << 17
)

type compression uint16

const (
	compressionNone compression = iota
	compressionDeflate
)

const (
	lineEnds = "\n \r\n"
	// gdAtEnd sends a reader to the footer, which is a second header.
	gdAtEnd = 1<<64 - 1
	// footerMarker is the size and the type in the marker that precedes the footer.
	footerMarker   = "\x00\x00\x00\x00\x03\x00\x00\x00"
	markerSizeAt   = 8
	grainMarkerLen = 12
	// zeroedEntry hides the parent. The sector of that number never holds a grain or a table.
	zeroedEntry = 1
)

// esxHeader starts the snapshots of ESXi on VMFS 5 and earlier.
type esxHeader struct {
	Magic                  [4]byte
	Version, Flags         uint32
	NumSectors, GrainSize  uint32
	GDOffset, NumGDEntries uint32
}

const esxTableEntries = 4096
