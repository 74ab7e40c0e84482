// Package mbr reads partition tables: the MBR with its chains of logical partitions, the GPT, Apple's
// partition map, and Atari's root sector with its XGM chains.
//
// Partitions get the numbers that Linux gives them. [Read] is more forgiving than Linux, because
// published images are often cut short: it returns whatever is intact, and says in
// [Table.Warnings] what is not. The table is untrusted, so every count and chain is bounded.
//
// BSD disk labels are not read.
package mbr

import (
	"errors"
	"fmt"

	"github.com/imgnfs/imgnfs/disk"
)

// Scheme is a kind of partition table.
type Scheme string

// The schemes.
const (
	MBR   Scheme = "mbr"
	GPT   Scheme = "gpt"
	Apple Scheme = "apm"
	Atari Scheme = "atari"
)

// Table is a disk's partition table.
type Table struct {
	Scheme     Scheme
	SectorSize int
	// Partitions is in order of number. It is empty only if Warnings is not.
	Partitions []Partition
	// Warnings are lower-case clauses for users, one for each fault that was worked around.
	Warnings []string
}

// Partition is one entry of a table. An extended partition only holds others, and is not listed. Nor are
// an Apple map's entries for itself and for free space.
type Partition struct {
	// Number is the slot of a primary partition or GPT entry, from 1. Logical partitions count from 5.
	// An Atari disk's are numbered in one run, chains included.
	Number int
	// Start and Size are in bytes, as declared: they may reach past the end of the device. Size is
	// positive, and their sum does not overflow.
	Start, Size int64
	// Type is a byte such as "0x83", a GUID in upper case, or untrusted text such as "Apple_HFS" or
	// "BGM". It says little about the contents.
	Type string
	// Name is untrusted text from a GPT or Apple entry.
	Name string
	// Overlaps means that some of its bytes are also another partition's, or the table's. Writing to it
	// could destroy those. A warning says which.
	Overlaps bool
}

// Read reads a device's partition table. The sector size is the device's logical one, or zero for
// an image file. Then it is taken to be 512, unless the contents show that it is 1024, 2048 or
// 4096. An Apple map gives its own.
//
// Read fails with [ErrNoTable] on an unpartitioned device, and with a [*GPTError] if both copies of
// a GPT are lost.
func Read(device disk.Device, sectorSize int) (*Table, error) {
	if sectorSize != 0 && !isSectorSize(int64(sectorSize)) {
		return nil, fmt.Errorf("a sector size of %d bytes is not supported", sectorSize)
	}
	if device.Size() < smallSector {
		return nil, ErrNoTable
	}
	var master bootRecord
	if err := (sectors{device, smallSector}).decode(0, &master); err != nil {
		return nil, fmt.Errorf("reading the partition table: %w", err)
	}
	table, err := readScheme(device, &master, int64(sectorSize))
	if isAbsent(table, err) {
		table, err = readApple(device)
	}
	if isAbsent(table, err) && sectorSize <= smallSector {
		table, err = readAtari(device, master.startsLikeVolume())
	}
	if isAbsent(table, err) {
		return nil, ErrNoTable
	} else if err != nil {
		return nil, err
	}
	table.warnIfCutShort(device.Size())
	return table, nil
}

// isAbsent is also true of an empty table.
func isAbsent(table *Table, err error) bool {
	return errors.Is(err, ErrNoTable) || err == nil && len(table.Partitions) == 0 && len(table.Warnings) == 0
}

// readScheme lets the first sector decide, as Linux does: a GPT that it does not announce is left
// over from an earlier use of the disk.
func readScheme(device disk.Device, master *bootRecord, sectorSize int64) (*Table, error) {
	if guard, ok := master.protectiveEntry(); ok {
		if sectorSize == 0 {
			return readGPTOfImage(device, guard)
		}
		return readGPT(sectors{device, sectorSize}, guard)
	}
	if !master.isTable(device.Size()) {
		return nil, ErrNoTable
	}
	if sectorSize == 0 {
		sectorSize = guessSectorSize(device, master)
	}
	return readMBR(sectors{device, sectorSize}, master), nil
}

func (t *Table) warn(format string, args ...any) {
	t.Warnings = append(t.Warnings, fmt.Sprintf(format, args...))
}

func (t *Table) warnIfCutShort(deviceSize int64) {
	var end int64
	for _, p := range t.Partitions {
		end = max(end, p.Start+p.Size)
	}
	if end > deviceSize {
		t.warn("the disk is %d bytes too short for its partitions", end-deviceSize)
	}
}
