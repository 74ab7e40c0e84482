package udf

import (
	"encoding/binary"
	"fmt"
	"strings"
	"time"

	"github.com/imgnfs/imgnfs/formats/internal/optical"
	"github.com/imgnfs/imgnfs/volume"
)

// References such as 3/7.2 are to a part and section of ECMA-167.

var le = binary.LittleEndian

func uint32At(b []byte, at int) int64 { return int64(le.Uint32(b[at:])) }

// descriptor starts with a tag (3/7.2).
type descriptor []byte

type tagID uint16

const (
	tagSparingTable     tagID = 0
	tagPrimary          tagID = 1
	tagAnchor           tagID = 2
	tagPointer          tagID = 3
	tagPartition        tagID = 5
	tagLogical          tagID = 6
	tagTerminator       tagID = 8
	tagIntegrity        tagID = 9
	tagFileSet          tagID = 256
	tagIdentifier       tagID = 257
	tagAllocationExtent tagID = 258
	tagIndirect         tagID = 259
	tagFile             tagID = 261
	tagExtendedFile     tagID = 266

	tagSize = 16
)

func (d descriptor) id() tagID { return tagID(le.Uint16(d)) }

// sequenceNumber is of a volume descriptor. Of two that describe the same, the higher prevails.
func (d descriptor) sequenceNumber() int64 { return uint32At(d, 16) }

func (d descriptor) hasTag() bool {
	var sum byte
	for _, b := range d[:tagSize] {
		sum += b
	}
	version := le.Uint16(d[2:])
	return sum-d[4] == d[4] && (version == 2 || version == 3)
}

// checkedLength is the count of bytes in the tag and under its CRC.
func (d descriptor) checkedLength() int { return tagSize + int(le.Uint16(d[10:])) }

// isSound checks the tag, the CRC, and that the descriptor was meant for the block that it is in.
func (d descriptor) isSound(block int64) bool {
	return d.hasTag() && uint32At(d, 12) == block && d.checkedLength() <= len(d) && crc(d[tagSize:d.checkedLength()]) == le.Uint16(d[8:])
}

var crcTable = func() (table [256]uint16) {
	const polynomial = 0x1021
	for i := range table {
		table[i] = uint16(i) << 8
		for range 8 {
			table[i] = table[i]<<1 ^ table[i]>>15*polynomial
		}
	}
	return table
}()

// crc is that of ITU-T V.41.
func crc(data []byte) (sum uint16) {
	for _, b := range data {
		sum = sum<<8 ^ crcTable[byte(sum>>8)^b]
	}
	return sum
}

// extent is a run of sectors (3/7.1). Its length is in bytes.
type extent struct{ block, length int64 }

func extentAt(b []byte, at int) extent { return extent{uint32At(b, at+4), uint32At(b, at)} }

// address is a block of a partition (4/7.1).
type address struct {
	partition int64
	block     int64
}

// longAddressAt takes the address out of a long allocation descriptor (4/14.14.2).
func longAddressAt(b []byte, at int) address {
	return address{int64(le.Uint16(b[at+8:])), uint32At(b, at+4)}
}

func addressOf(id volume.NodeID) address { return address{int64(id >> 32), int64(uint32(id))} }

func (a address) id() volume.NodeID { return volume.NodeID(a.partition<<32 | a.block) }

func (a address) String() string {
	return fmt.Sprintf("block %d of UDF partition %d", a.block, a.partition)
}

// anchor is 3/10.2.
type anchor []byte

func (a anchor) main() extent    { return extentAt(a, 16) }
func (a anchor) reserve() extent { return extentAt(a, 24) }

// pointerDescriptor is 3/10.3.
type pointerDescriptor []byte

func (p pointerDescriptor) next() extent { return extentAt(p, 20) }

// primaryDescriptor is 3/10.1.
type primaryDescriptor []byte

func (p primaryDescriptor) volumeSet() []byte { return p[72:200] }
func (p primaryDescriptor) recorded() []byte  { return p[376:388] }

// partitionDescriptor is 3/10.5.
type partitionDescriptor []byte

func (p partitionDescriptor) number() uint16 { return le.Uint16(p[22:]) }
func (p partitionDescriptor) start() int64   { return uint32At(p, 188) }
func (p partitionDescriptor) blocks() int64  { return uint32At(p, 192) }

// logicalDescriptor is 3/10.6.
type logicalDescriptor []byte

func (l logicalDescriptor) label() string     { return decodeField(l[84:212]) }
func (l logicalDescriptor) blockSize() int64  { return uint32At(l, 212) }
func (l logicalDescriptor) fileSet() address  { return longAddressAt(l, 248) }
func (l logicalDescriptor) mapCount() int64   { return uint32At(l, 268) }
func (l logicalDescriptor) integrity() extent { return extentAt(l, 432) }
func (l logicalDescriptor) maps() []byte      { return l[440:] }

// partitionMap is 3/10.7, and UDF 2.2.8 to 2.2.10.
type partitionMap []byte

const (
	physicalMapSize = 6
	otherMapSize    = 64

	virtualMap  = "*UDF Virtual Partition"
	sparableMap = "*UDF Sparable Partition"
	metadataMap = "*UDF Metadata Partition"
)

func (m partitionMap) isPhysical() bool { return m[0] == 1 }

// kind is empty for a physical partition.
func (m partitionMap) kind() string {
	if m.isPhysical() {
		return ""
	}
	return entityName(m[4:])
}

func (m partitionMap) number() uint16 {
	if m.isPhysical() {
		return le.Uint16(m[4:])
	}
	return le.Uint16(m[38:])
}

func (m partitionMap) packetLength() int64      { return int64(le.Uint16(m[40:])) }
func (m partitionMap) sparingTables() int       { return min(4, int(m[42])) }
func (m partitionMap) sparingTable(i int) int64 { return uint32At(m, 48+4*i) }
func (m partitionMap) metadataFile() int64      { return uint32At(m, 40) }
func (m partitionMap) mirrorFile() int64        { return uint32At(m, 44) }

// entityName reads an entity identifier (1/7.4).
func entityName(b []byte) string { return strings.TrimRight(string(b[1:24]), "\x00") }

// integrityDescriptor is 3/10.10, and UDF 2.2.6.
type integrityDescriptor []byte

const integrityTables = 80

func (d integrityDescriptor) isOpen() bool      { return uint32At(d, 28) == 0 }
func (d integrityDescriptor) next() extent      { return extentAt(d, 32) }
func (d integrityDescriptor) partitions() int64 { return uint32At(d, 72) }

func (d integrityDescriptor) freeBlocks(partition int) int64 {
	if at := integrityTables + 4*partition; int64(partition) < d.partitions() && at+4 <= len(d) {
		return uint32At(d, at)
	}
	return 0
}

func (d integrityDescriptor) minimumRevision() uint16 {
	if at := integrityTables + 8*d.partitions() + 40; uint32At(d, 76) >= 42 && at+2 <= int64(len(d)) {
		return le.Uint16(d[at:])
	}
	return 0
}

// fileSetDescriptor is 4/14.1.
type fileSetDescriptor []byte

func (f fileSetDescriptor) root() address { return longAddressAt(f, 400) }

// decodeName reads OSTA's compressed Unicode (UDF 2.1.1), whose first byte is the bits in a character.
func decodeName(text []byte) string {
	if len(text) == 0 {
		return ""
	}
	if text[0] == 16 || text[0] == 255 {
		return optical.DecodeUTF16(text[1:])
	}
	var name strings.Builder
	name.Grow(len(text))
	for _, c := range text[1:] {
		name.WriteRune(rune(c))
	}
	return name.String()
}

// decodeField reads a dstring (1/7.2.12), whose last byte is its length.
func decodeField(field []byte) string {
	last := len(field) - 1
	return strings.TrimRight(decodeName(field[:min(last, int(field[last]))]), " \x00")
}

const timeSize = 12

// decodeTime reads a timestamp (1/7.3). One that is not set is the Unix epoch, and one without a zone is in UTC.
func decodeTime(t []byte) time.Time {
	const localTime, maxZone = 1, 24 * 60
	if t[4] == 0 {
		return time.Unix(0, 0).UTC()
	}
	minute := int(t[7])
	if zone := int(int16(le.Uint16(t)<<4) >> 4); t[1]>>4 == localTime && -maxZone <= zone && zone <= maxZone {
		minute -= zone
	}
	microseconds := 0
	if t[9] < 100 && t[10] < 100 && t[11] < 100 {
		microseconds = int(t[9])*10_000 + int(t[10])*100 + int(t[11])
	}
	return time.Date(int(int16(le.Uint16(t[2:]))), time.Month(t[4]), int(t[5]), int(t[6]), minute, int(t[8]), microseconds*1000, time.UTC)
}
