package vhdx

import (
	"encoding/binary"

	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// readHeader returns the newer of the sound headers. Disk2vhd gives both the same number.
func readHeader(file driver.File) (current header, err error) {
	raw, found := make([]byte, headerSize), false
	for _, off := range headerOffsets {
		if err := file.ReadFull(raw, off); err != nil {
			return current, err
		}
		var h header
		if _, err := binary.Decode(raw, binary.LittleEndian, &h); err == nil && isSealed(raw, "head") && (!found || h.SequenceNumber > current.SequenceNumber) {
			current, found = h, true
		}
	}
	switch {
	case !found:
		err = driver.Damaged("neither header is sound")
	case current.Version != 1:
		err = driver.Unsupported("version %d", current.Version)
	}
	return current, err
}

func readRegionTable(file driver.File) ([]regionEntry, error) {
	raw := make([]byte, regionTableSize)
	for _, off := range regionTableOffsets {
		if err := file.ReadFull(raw, off); err != nil {
			return nil, err
		}
		var table regionTable
		if n, err := binary.Decode(raw, binary.LittleEndian, &table); err == nil && isSealed(raw, "regi") && table.EntryCount <= maxTableEntries {
			entries := make([]regionEntry, table.EntryCount)
			_, err = binary.Decode(raw[n:], binary.LittleEndian, entries)
			return entries, err
		}
	}
	return nil, driver.Damaged("neither region table is sound")
}

func readRegions(file driver.File) (bat, metadata regionEntry, err error) {
	entries, err := readRegionTable(file)
	if err != nil {
		return bat, metadata, err
	}
	for _, e := range entries {
		switch id := e.GUID.String(); {
		case id == regionBAT:
			bat = e
		case id == regionMetadata:
			metadata = e
		case e.Required&1 != 0:
			return bat, metadata, driver.Unsupported("the unknown region %s", id)
		}
	}
	if min(bat.FileOffset, metadata.FileOffset) <= 0 || max(bat.FileOffset, metadata.FileOffset) >= file.Size() {
		err = driver.Damaged("its block table or its metadata is missing")
	}
	return bat, metadata, err
}
