package mbr

import (
	"bytes"
	"encoding/binary"
	"errors"
	"strings"

	"github.com/imgnfs/imgnfs/disk"
)

// The structures are big-endian, and are those of "Inside Macintosh: Devices", chapter 3.

// driverDescriptor is in block 0.
type driverDescriptor struct {
	Signature [2]byte
	BlockSize uint16
}

// appleEntry fills each block of the map, from block 1.
type appleEntry struct {
	Signature    [2]byte
	_            uint16
	MapEntries   uint32
	Start, Count uint32
	Name, Type   [32]byte
}

const (
	driverSignature = "ER"
	entrySignature  = "PM"
)

// readApple numbers partitions by their slots, as Linux does, where the map itself is usually the first.
func readApple(device disk.Device) (*Table, error) {
	var driver driverDescriptor
	if err := (sectors{device, smallSector}).decodeAs(binary.BigEndian, 0, &driver); err != nil {
		return nil, err
	}
	if string(driver.Signature[:]) != driverSignature {
		return nil, ErrNoTable
	}
	// Some discs give their own block size, and lay the map out for a hard disk's.
	for _, size := range []int64{int64(driver.BlockSize), smallSector} {
		if !isSectorSize(size) {
			continue
		}
		s := sectors{device, size}
		if first, err := readAppleEntry(s, 1); err == nil {
			return readAppleMap(s, first.MapEntries), nil
		} else if !errors.Is(err, errNoSignature) && !errors.Is(err, errPastEnd) {
			return nil, err
		}
	}
	return nil, ErrNoTable
}

func readAppleEntry(s sectors, slot lba) (e appleEntry, err error) {
	if err = s.decodeAs(binary.BigEndian, slot, &e); err == nil && string(e.Signature[:]) != entrySignature {
		err = errNoSignature
	}
	return e, err
}

func readAppleMap(s sectors, entries uint32) *Table {
	table, slot := &Table{Scheme: Apple, SectorSize: int(s.size)}, lba(1)
	for ; slot <= lba(entries); slot++ {
		e, err := readAppleEntry(s, slot)
		if slot > maxNumber {
			err = errTooLong
		}
		if err != nil {
			table.warn("the partition map breaks off at entry %d (%v)", slot, err)
			break
		}
		if kind := cleanText(e.Type[:]); e.Count != 0 && holdsData(kind) {
			table.Partitions = append(table.Partitions, Partition{
				Number: int(slot), Start: s.bytes(lba(e.Start)), Size: s.bytes(lba(e.Count)), Type: kind, Name: cleanText(e.Name[:]),
			})
		}
	}
	table.markOverlaps([]disk.Range{s.place(0, s.bytes(slot))})
	return table
}

// holdsData is false for the map's own entry, and for free space, where a deleted volume may still lie.
func holdsData(kind string) bool {
	switch strings.ToLower(kind) {
	case "apple_partition_map", "apple_free", "apple_void":
		return false
	}
	return true
}

// cleanText reads a field that is padded with NULs or spaces.
func cleanText(field []byte) string {
	text, _, _ := bytes.Cut(field, []byte{0})
	return strings.ToValidUTF8(string(bytes.TrimRight(text, " ")), "\uFFFD")
}
