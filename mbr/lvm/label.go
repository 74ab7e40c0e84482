package lvm

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// maxAreas is how many metadata areas LVM gives a physical volume at most.
const maxAreas = 2

// PhysicalVolume is a partition or a disk that has LVM's label.
type PhysicalVolume struct {
	// UUID is as pvs and blkid print it.
	UUID string
	// Size is what the label states, in bytes. Its place may be smaller.
	Size int64
	// Group names the group whose extents it holds. [Assemble] sets it.
	Group string

	device disk.Device
	place  disk.Range
	// reserved is what no extent may cover, counted from the place's start.
	reserved []disk.Range
	// newest is nil if no area has a group's metadata.
	newest *metadata
	// isUnassigned means that an area which is kept up to date says that the volume is in no group.
	isUnassigned bool
	// fault is what is wrong with one of its metadata areas.
	fault error
}

// ReadPhysicalVolume reads the label and the metadata at some place of a device. It fails with
// [volume.ErrUnrecognised] if there is no label, and with a [*volume.CorruptError] if that or all
// of the metadata is damaged.
func ReadPhysicalVolume(device disk.Device, place disk.Range) (*PhysicalVolume, error) {
	pv := &PhysicalVolume{device: device, place: place}
	contents, err := pv.findLabel()
	if err != nil {
		return nil, err
	}
	areas, err := pv.decodeLabel(contents)
	if err != nil {
		return nil, err
	}
	for _, area := range areas {
		switch err := pv.readArea(area); {
		case errors.As(err, new(*volume.CorruptError)), errors.As(err, new(*volume.UnsupportedError)):
			pv.fault = err
		case err != nil:
			return nil, err
		}
	}
	if pv.fault != nil && pv.newest == nil {
		return nil, pv.fault
	}
	return pv, nil
}

// present is how much of the place the device holds.
func (pv *PhysicalVolume) present() int64 {
	return max(0, min(pv.place.Length, pv.device.Size()-pv.place.Offset))
}

func (pv *PhysicalVolume) read(p []byte, off int64) error {
	if off < 0 || off > pv.present()-int64(len(p)) {
		return damagedMetadata("it lies past the end of the partition or the image")
	}
	if n, err := pv.device.ReadAt(p, pv.place.Offset+off); n < len(p) {
		return fmt.Errorf("reading LVM's metadata: %w", err)
	}
	return nil
}

// findLabel returns what follows the header of the first label that is sound.
func (pv *PhysicalVolume) findLabel() ([]byte, error) {
	start := make([]byte, min(labelSectors, pv.present()/sectorSize)*sectorSize)
	if len(start) == 0 {
		return nil, volume.ErrUnrecognised
	}
	if err := pv.read(start, 0); err != nil {
		return nil, err
	}
	var failure error = volume.ErrUnrecognised
	for number, sector := range slices.Collect(slices.Chunk(start, sectorSize)) {
		var label labelHeader
		length, _ := binary.Decode(sector, le, &label)
		switch {
		case string(label.ID[:]) != labelID || string(label.Type[:]) != labelType:
		case label.CRC != checksum(sector[labelSummedFrom:]):
			failure = damagedLabel("wrong checksum")
		case label.Sector != uint64(number):
			failure = damagedLabel("it was written for another sector")
		case label.Offset < uint32(length) || label.Offset >= sectorSize:
			failure = damagedLabel("its contents lie outside it")
		default:
			return sector[label.Offset:], nil
		}
	}
	return nil, failure
}

// decodeLabel returns the metadata areas.
func (pv *PhysicalVolume) decodeLabel(contents []byte) ([]disk.Range, error) {
	r := bytes.NewReader(contents)
	var header pvHeader
	headerErr := binary.Read(r, le, &header)
	_, dataOK := readLocations(r)
	areas, areasOK := readLocations(r)
	uuid, uuidOK := formatUUID(string(header.UUID[:]))
	if headerErr != nil || !dataOK || !areasOK || !uuidOK || len(areas) > maxAreas || header.DeviceSize > math.MaxInt64 {
		return nil, damagedLabel("it is not well formed")
	}
	pv.UUID, pv.Size = uuid, int64(header.DeviceSize)
	pv.reserved = append([]disk.Range{{Length: labelSectors * sectorSize}}, areas...)
	var extension pvHeaderExtension
	if binary.Read(r, le, &extension) == nil && extension.Version != 0 {
		loaders, _ := readLocations(r)
		pv.reserved = append(pv.reserved, loaders...)
	}
	return areas, nil
}

func readLocations(r io.Reader) (all []disk.Range, ok bool) {
	for {
		var l diskLocation
		if binary.Read(r, le, &l) != nil || l.Offset > maxSize || l.Size > maxSize {
			return all, false
		}
		if l.Offset == 0 {
			return all, true
		}
		all = append(all, disk.Range{Offset: int64(l.Offset), Length: int64(l.Size)})
	}
}

// formatUUID takes one with or without its dashes.
func formatUUID(text string) (string, bool) {
	id := strings.ReplaceAll(text, "-", "")
	if len(id) != uuidLength || !consistsOf(id, "!#") {
		return "", false
	}
	return strings.Join([]string{id[:6], id[6:10], id[10:14], id[14:18], id[18:22], id[22:26], id[26:]}, "-"), true
}

// consistsOf reports whether a text has only ASCII's letters and digits, and some others.
func consistsOf(text, others string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && !strings.ContainsRune(others, r)
	})
}

func damagedLabel(problem string) error {
	return &volume.CorruptError{Structure: "the LVM label", Problem: problem}
}
