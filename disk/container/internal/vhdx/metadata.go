package vhdx

import (
	"encoding/binary"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

const (
	maxItemSize = mib
	// Hyper-V writes five.
	maxLocatorEntries = 64
)

// metadata is the items that a reader needs. A missing one is zero.
type metadata struct {
	parameters fileParameters
	diskSize   uint64
	sectorSize uint32
	locator    []byte
}

func readMetadata(file driver.File, region regionEntry) (m metadata, err error) {
	var table metadataTable
	if err := file.ReadStruct(&table, binary.LittleEndian, region.FileOffset); err != nil {
		return m, err
	}
	if string(table.Signature[:]) != "metadata" || table.EntryCount > maxTableEntries {
		return m, driver.Damaged("its metadata has no table")
	}
	entries := make([]metadataEntry, table.EntryCount)
	if err := file.ReadStruct(entries, binary.LittleEndian, region.FileOffset+int64(binary.Size(table))); err != nil {
		return m, err
	}
	var locator metadataEntry
	for _, e := range entries {
		id, at := e.ItemID.String(), region.FileOffset+int64(e.Offset)
		if e.Flags&itemIsUser != 0 {
			id += " of a user"
		}
		switch id {
		case itemFileParameters:
			err = file.ReadStruct(&m.parameters, binary.LittleEndian, at)
		case itemVirtualDiskSize:
			err = file.ReadStruct(&m.diskSize, binary.LittleEndian, at)
		case itemLogicalSectorSize:
			err = file.ReadStruct(&m.sectorSize, binary.LittleEndian, at)
		case itemParentLocator:
			locator = e
		case itemVirtualDiskID, itemPhysicalSectorSize:
		default:
			if e.Flags&itemIsRequired != 0 {
				err = driver.Unsupported("the unknown item %s", id)
			}
		}
		if err != nil {
			return m, err
		}
	}
	m.locator = make([]byte, min(locator.Length, maxItemSize))
	return m, file.ReadFull(m.locator, region.FileOffset+int64(locator.Offset))
}

func parseLocator(raw []byte) (map[string]string, error) {
	damaged := driver.Damaged("its parent locator is missing or unreadable")
	var h locatorHeader
	n, err := binary.Decode(raw, binary.LittleEndian, &h)
	if err != nil || h.KeyValueCount > maxLocatorEntries {
		return nil, damaged
	}
	if h.LocatorType.String() != locatorTypeVHDX {
		return nil, driver.Unsupported("a parent of an unknown kind")
	}
	entries, values := make([]locatorEntry, h.KeyValueCount), map[string]string{}
	if _, err := binary.Decode(raw[n:], binary.LittleEndian, entries); err != nil {
		return nil, damaged
	}
	for _, e := range entries {
		if max(int64(e.KeyOffset)+int64(e.KeyLength), int64(e.ValueOffset)+int64(e.ValueLength)) > int64(len(raw)) {
			return nil, damaged
		}
		key, value := raw[e.KeyOffset:][:e.KeyLength], raw[e.ValueOffset:][:e.ValueLength]
		values[driver.UTF16(key, binary.LittleEndian)] = driver.UTF16(value, binary.LittleEndian)
	}
	return values, nil
}

// openParent wants the parent's DataWriteGuid, which is renewed whenever its contents change.
func openParent(file driver.File, locator []byte) (disk.Device, error) {
	values, err := parseLocator(locator)
	if err != nil {
		return nil, err
	}
	paths := []string{values["relative_path"], values["absolute_win32_path"], values["volume_path"]}
	if paths = slices.DeleteFunc(paths, func(path string) bool { return path == "" }); len(paths) == 0 {
		return nil, driver.Damaged("it does not name its parent")
	}
	return file.OpenParent(paths, driver.SameFormat, func(parent driver.File) (bool, error) {
		h, err := readHeader(parent)
		links := func(key string) bool {
			return strings.EqualFold(strings.Trim(values[key], "{}"), h.DataWriteGUID.String())
		}
		return links("parent_linkage") || links("parent_linkage2"), err
	})
}
