// Package vhdx reads the images of Hyper-V and WSL: fixed, dynamic and differencing.
package vhdx

import (
	"encoding/binary"
	"math/bits"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/blockmap"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// Driver reads VHDX in place.
var Driver = driver.Driver{Signatures: []driver.Signature{{0: "vhdxfile"}}, Extensions: []string{".vhdx", ".avhdx"}, Open: open}

type image struct {
	blockmap.Disk
	// file is as it would be after a replay of its log.
	file driver.File
	bat  regionEntry
	// chunkRatio is how many payload blocks share a sector bitmap block, whose entry follows theirs.
	blockSize, sectorSize, chunkRatio int64
}

func open(file driver.File) (disk.Device, error) {
	h, err := readHeader(file)
	if err != nil {
		return nil, err
	}
	v := new(image)
	if v.file, err = replayLog(file, h); err != nil {
		return nil, err
	}
	var region regionEntry
	if v.bat, region, err = readRegions(v.file); err != nil {
		return nil, err
	}
	m, err := readMetadata(v.file, region)
	if err != nil {
		return nil, err
	}
	if err := v.measure(m); err != nil {
		return nil, err
	}
	if m.parameters.hasParent() {
		v.Parent, err = openParent(file, m.locator)
	}
	return v, err
}

func (v *image) measure(m metadata) error {
	size := m.parameters.BlockSize
	if size < minBlockSize || size > maxBlockSize || bits.OnesCount32(size) != 1 {
		return driver.Damaged("blocks of %d bytes", size)
	}
	if m.sectorSize != 512 && m.sectorSize != 4096 {
		return driver.Damaged("sectors of %d bytes", m.sectorSize)
	}
	if err := blockmap.CheckSize(m.diskSize, 1); err != nil {
		return err
	}
	v.Length, v.Locate, v.blockSize, v.sectorSize = int64(m.diskSize), v.locate, int64(size), int64(m.sectorSize)
	v.chunkRatio = chunkSectors * v.sectorSize / v.blockSize
	if last := (v.Length - 1) / v.blockSize; last+last/v.chunkRatio >= int64(v.bat.Length/8) {
		return driver.Damaged("a table of %d bytes cannot map %d", v.bat.Length, v.Length)
	}
	return nil
}

// SectorSize leaves 512 unsaid, since converters write that whatever the disk had.
func (v *image) SectorSize() int {
	if v.sectorSize == 512 {
		return 0
	}
	return int(v.sectorSize)
}

func (v *image) entry(index int64) (batEntry, error) {
	if index >= int64(v.bat.Length/8) {
		return 0, driver.Damaged("its table lacks entry %d", index)
	}
	word, err := blockmap.Uint64(&v.file, binary.LittleEndian, v.bat.FileOffset+8*index)
	entry := batEntry(word)
	if entry.state() == reserved || entry.state() >= fullyPresent && (entry.offset() <= 0 || entry.offset() > v.file.Size()) {
		return 0, driver.Damaged("its table has the entry %#x", word)
	}
	return entry, err
}

func (v *image) locate(off int64) (blockmap.Run, error) {
	block, within := off/v.blockSize, off%v.blockSize
	chunk := block / v.chunkRatio
	entry, err := v.entry(block + chunk)
	run := blockmap.Run{Kind: blockmap.Stored, Length: v.blockSize - within, File: &v.file, Offset: entry.offset() + within}
	switch entry.state() {
	case fullyPresent:
	case notPresent:
		run.Kind = blockmap.Inherited
	case partiallyPresent:
		return v.narrow(run, off, chunk)
	default:
		run.Kind = blockmap.Zero
	}
	return run, err
}

func (v *image) narrow(run blockmap.Run, off, chunk int64) (blockmap.Run, error) {
	entry, err := v.entry(chunk*(v.chunkRatio+1) + v.chunkRatio)
	if err != nil {
		return run, err
	}
	if v.Parent == nil || entry.state() != fullyPresent {
		return run, driver.Damaged("the partial block for byte %d has no bitmap or no parent", off)
	}
	bitmap := blockmap.Bitmap{Offset: entry.offset(), SectorSize: v.sectorSize, Order: blockmap.LowBitFirst}
	return bitmap.Narrow(run, off%(chunkSectors*v.sectorSize))
}
