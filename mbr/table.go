// Package mbr reads partition tables: the MBR with its chains of logical partitions, and the GPT.
//
// Partitions get the numbers that Linux gives them. [Read] is more forgiving than Linux, because
// published images are often cut short: it returns whatever is intact, and says in
// [Table.Warnings] what is not. The table is untrusted, so every count and chain is bounded.
//
// BSD disk labels and Apple partition maps are not read.
package mbr

import (
	"fmt"
	"math/bits"

	"github.com/imgnfs/imgnfs/disk"
)

// Scheme is a kind of partition table.
type Scheme string

// The schemes.
const (
	MBR Scheme = "mbr"
	GPT Scheme = "gpt"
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

// Partition is one entry of a table. An extended partition only holds others, and is not listed.
type Partition struct {
	// Number is the slot of a primary partition or GPT entry, from 1. Logical partitions count from 5.
	Number int
	// Start and Size are in bytes, as declared: they may reach past the end of the device. Size is
	// positive, and their sum does not overflow.
	Start, Size int64
	// Type is a byte such as "0x83", or a GUID in upper case. It says little about the contents.
	Type string
	// Name is untrusted text from a GPT entry.
	Name string
	// Overlaps means that some of its bytes are also another partition's, or the table's. Writing to it
	// could destroy those. A warning says which.
	Overlaps bool
}

// Read reads a device's partition table. The sector size is the device's logical one, or zero for
// an image file. Then it is taken to be 512, unless the contents show that it is 4096.
//
// Read fails with [ErrNoTable] on an unpartitioned device, and with a [*GPTError] if both copies of
// a GPT are lost.
func Read(device disk.Device, sectorSize int) (*Table, error) {
	if sectorSize != 0 && (sectorSize < smallSector || sectorSize > maxSector || bits.OnesCount(uint(sectorSize)) != 1) {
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
	if err != nil {
		return nil, err
	}
	if len(table.Partitions) == 0 && len(table.Warnings) == 0 {
		return nil, ErrNoTable
	}
	table.warnIfCutShort(device.Size())
	return table, nil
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
