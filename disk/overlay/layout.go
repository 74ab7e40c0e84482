package overlay

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"

	"github.com/imgnfs/imgnfs/disk/internal/crc"
)

// Numbers are little-endian. Each sector of metadata stands alone, since a power cut tears none.
const (
	magic = "imgnfs overlay\n\x00"
	// An overlay has the second version only if it knows its base by a CRC, the third if by an [Identity], and the
	// fourth if by a server's word.
	firstVersion, crcVersion, identityVersion, remoteVersion = 1, 2, 3, 4

	sectorSize  = 512
	clusterSize = 64 << 10

	pageEntries  = (sectorSize - crc32.Size) / 4
	tablePages   = clusterSize / sectorSize
	tableEntries = tablePages * pageEntries

	maxBaseSize  = 15 << 40
	maxLandmarks = 16
)

// slot numbers the file's pieces of a cluster's size.
type slot uint32

const (
	// absent, as an entry, leaves its part of the disk to the base. The slot itself has the header.
	absent slot = iota
	rootSlot
	firstFreeSlot
)

func (s slot) offset() int64 { return int64(s) * clusterSize }

// digest is an XXH64 hash, or a sum of them. It guards against accidents, not against forgery.
type digest uint64

type header struct {
	Magic   [len(magic)]byte
	Version uint32
	ID      [8]byte
	Base    fingerprint
}

// fingerprint is what an overlay knows of its base.
type fingerprint struct {
	Size int64
	// Stamp is the hash of [Options.Stamp] when Whole last matched, or zero.
	Stamp digest
	// Whole covers every byte, if HasWhole.
	HasWhole bool
	Whole    digest
	// Sampled covers the disk's ends, the landmarks, and spots in between.
	Sampled   digest
	Landmarks [maxLandmarks]int64
	// CRCBits is not zero if Whole is a CRC of that width. The samples then have no spots.
	CRCBits uint8
	// Identity, unless it is zero, stands in for the hashes. Those are zero unless the overlay was made over another base.
	Identity Identity
	// Server, if it is set, stands in for Whole. The samples then cover only the landmarks.
	Server serverVersion
}

func (f *fingerprint) version() uint32 {
	if f.Identity != (Identity{}) {
		return identityVersion
	}
	if f.Server.isSet() {
		return remoteVersion
	}
	if width := crc.Width(f.CRCBits); width == crc.Bits32 || width == crc.Bits64 {
		return crcVersion
	}
	return firstVersion
}

// page is one sector of a table.
type page [pageEntries]slot

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// checksum depends on a sector's place, so that one cannot stand in for another.
func checksum(sector []byte, at int64) uint32 {
	return crc32.Update(uint32(at/sectorSize), castagnoli, sector[:sectorSize-crc32.Size])
}

func seal(sector []byte, at int64) {
	binary.LittleEndian.PutUint32(sector[sectorSize-crc32.Size:], checksum(sector, at))
}

func sealed(sector []byte, at int64) bool {
	return binary.LittleEndian.Uint32(sector[sectorSize-crc32.Size:]) == checksum(sector, at)
}

func (h *header) encode() []byte {
	sector := make([]byte, sectorSize)
	_, _ = binary.Encode(sector, binary.LittleEndian, h) // It fits.
	seal(sector, 0)
	return sector
}

func decodeHeader(sector []byte) (h header, err error) {
	if !bytes.HasPrefix(sector, []byte(magic)) {
		return h, ErrNotOverlay
	}
	switch _, err = binary.Decode(sector, binary.LittleEndian, &h); {
	case err != nil, len(sector) < sectorSize:
		return h, damaged("its header is cut short")
	case h.Version < firstVersion || h.Version > remoteVersion:
		return h, ErrVersion
	case !sealed(sector, 0):
		return h, damaged("its header has a wrong checksum")
	case h.Version != h.Base.version(), h.Version == firstVersion && h.Base.CRCBits != 0:
		return h, ErrVersion
	}
	return h, nil
}

func (p *page) encode(sector []byte, at int64) {
	for i, entry := range p {
		binary.LittleEndian.PutUint32(sector[4*i:], uint32(entry))
	}
	seal(sector, at)
}

func (p *page) decode(sector []byte, at int64) error {
	if !sealed(sector, at) {
		return damaged("the table at offset %d has a wrong checksum", at)
	}
	for i := range p {
		p[i] = slot(binary.LittleEndian.Uint32(sector[4*i:]))
	}
	return nil
}

func emptyTable(at slot) []byte {
	table := make([]byte, clusterSize)
	for off := int64(0); off < clusterSize; off += sectorSize {
		seal(table[off:], at.offset()+off)
	}
	return table
}
