package iso9660

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strings"
	"time"
)

// Most numbers are stored in both byte orders. Some writers get the big-endian copy wrong, so it is not read.
var le = binary.LittleEndian

const (
	sectorSize = 2048
	// systemArea comes before a session's descriptors, and is free for boot code and partition tables.
	systemArea = 16 * sectorSize
)

// descriptor is a volume descriptor (ECMA-119, 8.4 and 8.5).
type descriptor []byte

type descriptorType uint8

const (
	primaryDescriptor       descriptorType = 1
	supplementaryDescriptor descriptorType = 2
	terminator              descriptorType = 255

	descriptorApplicationUse = 883
)

func (d descriptor) kind() descriptorType { return descriptorType(d[0]) }
func (d descriptor) isStandard() bool     { return string(d[1:6]) == "CD001" }
func (d descriptor) label() string        { return strings.TrimRight(string(d[40:72]), " \x00") }
func (d descriptor) size() int64          { return int64(le.Uint32(d[80:])) * d.blockSize() }
func (d descriptor) blockSize() int64     { return int64(le.Uint16(d[128:])) }
func (d descriptor) root() record         { return record(d[156:190]) }
func (d descriptor) created() []byte      { return d[813:830] }
func (d descriptor) modified() []byte     { return d[830:847] }

func (d descriptor) isPlausible() bool {
	size := d.blockSize()
	return d.isStandard() && (size == 512 || size == 1024 || size == sectorSize)
}

// isJoliet looks for the escape sequence of one of UCS-2's three levels.
func (d descriptor) isJoliet() bool {
	return d.kind() == supplementaryDescriptor && string(d[88:90]) == "%/" && strings.IndexByte("@CE", d[90]) >= 0
}

// uuid is what blkid and GRUB take for one.
func (d descriptor) uuid() string {
	for _, t := range [][]byte{d.modified(), d.created()} {
		if len(bytes.Trim(t[:16], "0123456789")) == 0 && len(bytes.Trim(t[:16], "0")) > 0 {
			return fmt.Sprintf("%s-%s-%s-%s-%s-%s-%s", t[:4], t[4:6], t[6:8], t[8:10], t[10:12], t[12:14], t[14:16])
		}
	}
	return ""
}

// record is a directory record (9.1) whose lengths have been checked.
type record []byte

type fileFlags uint8

const (
	isDirectory fileFlags = 1 << 1
	// isAssociated marks a Macintosh resource fork, which has the name of its file.
	isAssociated fileFlags = 1 << 2
	hasMore      fileFlags = 1 << 7

	recordHeader  = 33
	maxIdentifier = 255 - recordHeader
)

func (r record) attributeBlocks() int64  { return int64(r[1]) }
func (r record) extent() int64           { return int64(le.Uint32(r[2:])) }
func (r record) size() int64             { return int64(le.Uint32(r[10:])) }
func (r record) recorded() []byte        { return r[18:25] }
func (r record) has(flag fileFlags) bool { return fileFlags(r[25])&flag != 0 }
func (r record) isInterleaved() bool     { return r[26] != 0 && r[27] != 0 }
func (r record) identifierLength() int   { return int(r[32]) }
func (r record) identifier() []byte      { return r[recordHeader:][:r.identifierLength()] }
func (r record) isSelf() bool            { return r.has(isDirectory) && string(r.identifier()) == "\x00" }
func (r record) isParent() bool          { return r.has(isDirectory) && string(r.identifier()) == "\x01" }

// systemUse starts at an even offset.
func (r record) systemUse(skip int) []byte {
	return r[min(len(r), recordHeader+(r.identifierLength()|1)+skip):]
}

// The lengths of the two forms of a time (9.1.5 and 8.4.26.1).
const (
	shortTime = 7
	longTime  = 17
)

// decodeTime takes either form. A time that is not set is the Unix epoch.
func decodeTime(t []byte) time.Time {
	var year, month, day, hour, minute, second, hundredths int
	if len(t) == shortTime {
		year, month, day, hour, minute, second = 1900+int(t[0]), int(t[1]), int(t[2]), int(t[3]), int(t[4]), int(t[5])
	} else {
		pair := func(at int) int { return int(t[at]&0xF)*10 + int(t[at+1]&0xF) }
		year, month, day, hour, minute, second, hundredths = pair(0)*100+pair(2), pair(4), pair(6), pair(8), pair(10), pair(12), pair(14)
	}
	if month == 0 {
		return time.Unix(0, 0).UTC()
	}
	// The zone is in quarters of an hour. Some writers leave rubbish there.
	if zone := int(int8(t[len(t)-1])); -52 <= zone && zone <= 56 {
		minute -= 15 * zone
	}
	return time.Date(year, time.Month(month), day, hour, minute, second, hundredths*1e7, time.UTC)
}
