package lvm

import (
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	// maxText is eight times what LVM's usual area can hold.
	maxText = 4 << 20
	// maxSize bounds every offset and length, so that a sum of a few cannot overflow.
	maxSize = 1 << 60
	// maxName is LVM's own limit.
	maxName = 127
)

// metadata is one copy of a group's description.
type metadata struct {
	groupUUID string
	sequence  int64
	checksum  uint32
	// text is parsed again if it proves to be the newest, since its sections take many times the memory.
	text []byte
}

// readArea takes in what a metadata area says. Older texts stay in its ring, and only the header tells
// which one counts.
func (pv *PhysicalVolume) readArea(area disk.Range) error {
	sector := make([]byte, sectorSize)
	if err := pv.read(sector, area.Offset); err != nil {
		return err
	}
	var header areaHeader
	_, _ = binary.Decode(sector, le, &header)
	switch {
	case string(header.Magic[:]) != areaMagic || header.Checksum != checksum(sector[areaSummedFrom:]):
		return damagedMetadata("its header is overwritten, or has a wrong checksum")
	case header.Version != areaVersion:
		return &volume.UnsupportedError{What: fmt.Sprint("version ", header.Version, " of LVM's metadata")}
	case header.Start != uint64(area.Offset) || header.Size > maxSize:
		return damagedMetadata("its header was written for another place")
	case header.Committed.Flags&locationIgnored != 0:
		return nil
	case header.Committed.Offset == 0:
		pv.isUnassigned = true
		return nil
	}
	pv.reserved = append(pv.reserved, disk.Range{Offset: area.Offset, Length: int64(header.Size)})
	text, err := pv.readText(header)
	if err != nil {
		return err
	}
	top, err := parseGroup(text)
	if err != nil {
		return err
	}
	uuid, _ := formatUUID(top.text("id"))
	return pv.adopt(&metadata{strings.Clone(uuid), top.number("seqno"), header.Committed.Checksum, text})
}

// readText follows a text from the ring's end to just after the header.
func (pv *PhysicalVolume) readText(header areaHeader) ([]byte, error) {
	at := header.Committed
	if at.Offset < sectorSize || at.Offset >= header.Size || at.Size > header.Size-sectorSize {
		return nil, damagedMetadata("its text lies outside its area")
	}
	if at.Size > maxText {
		return nil, &volume.UnsupportedError{What: fmt.Sprintf("LVM metadata of more than %d MiB", maxText>>20)}
	}
	text, beforeWrap := make([]byte, at.Size), min(at.Size, header.Size-at.Offset)
	if err := pv.read(text[:beforeWrap], int64(header.Start+at.Offset)); err != nil {
		return nil, err
	}
	if err := pv.read(text[beforeWrap:], int64(header.Start)+sectorSize); err != nil {
		return nil, err
	}
	if checksum(text) != at.Checksum {
		return nil, damagedMetadata("its text has a wrong checksum")
	}
	return text, nil
}

// adopt keeps the newer of a volume's two copies.
func (pv *PhysicalVolume) adopt(m *metadata) error {
	switch first := pv.newest; {
	case first == nil || first.groupUUID == m.groupUUID && m.sequence > first.sequence:
		pv.newest = m
	case first.groupUUID != m.groupUUID || m.rivals(first):
		return damagedMetadata("its two copies disagree")
	}
	return nil
}

// rivals reports whether two copies of a group's metadata differ, and neither is the newer.
func (m *metadata) rivals(other *metadata) bool {
	return m.sequence == other.sequence && m.checksum != other.checksum
}

// parseGroup returns the group's section, whose name, UUID and numbers are checked.
func parseGroup(text []byte) (*section, error) {
	file, err := parse(text)
	if err != nil {
		return nil, damagedMetadata(err.Error())
	}
	if len(file.sections) != 1 {
		return nil, damagedMetadata("it does not describe one group")
	}
	top := file.sections[0]
	_, hasUUID := formatUUID(top.text("id"))
	if _, ok := product(top.number("extent_size"), sectorSize); !ok || top.number("extent_size") == 0 || !hasUUID || !isName(top.name) || top.number("seqno") < 0 {
		return nil, damagedMetadata("its group lacks a name, a UUID, a sequence number or a size of extent")
	}
	return top, nil
}

func isName(name string) bool { return name != "" && len(name) <= maxName && consistsOf(name, "+_.-") }

// product fails for a negative factor, and past maxSize.
func product(a, b int64) (int64, bool) {
	return a * b, a >= 0 && b >= 0 && (b == 0 || a <= maxSize/b)
}

func damagedMetadata(problem string) error {
	return &volume.CorruptError{Structure: "the LVM metadata", Problem: problem}
}
