package vhd

import (
	"encoding/binary"
	"math/bits"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/blockmap"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// dynamic is a dynamic or a differencing disk.
type dynamic struct {
	file   driver.File
	footer footer
	header dynamicHeader
	// bitmapSize is what precedes each block.
	blockSize, bitmapSize int64
}

func openDynamic(file driver.File) (_ disk.Device, err error) {
	v := &dynamic{file: file}
	if v.footer, err = readFooter(file); err != nil {
		return nil, err
	}
	if v.footer.DiskType != typeDynamic && v.footer.DiskType != typeDifferencing {
		return nil, driver.Damaged("a disk of type %d starts with its footer", v.footer.DiskType)
	}
	if err := blockmap.CheckSize(v.footer.CurrentSize, 1); err != nil {
		return nil, err
	}
	if err := v.readHeader(); err != nil {
		return nil, err
	}
	d := &blockmap.Disk{Length: int64(v.footer.CurrentSize), Locate: v.locate}
	if v.footer.DiskType == typeDifferencing {
		if d.Parent, err = v.openParent(); err != nil {
			return nil, err
		}
	}
	d.Length = v.visibleSize(d)
	return d, nil
}

func (v *dynamic) readHeader() error {
	raw, h := make([]byte, headerSize), &v.header
	if err := v.file.ReadFull(raw, v.footer.DataOffset); err != nil {
		return err
	}
	if _, err := binary.Decode(raw, binary.BigEndian, h); err != nil || string(h.Cookie[:]) != dynamicCookie || !h.Checksum.covers(raw) {
		return driver.Damaged("it has no sound header")
	}
	v.blockSize = int64(h.BlockSize)
	v.bitmapSize = (v.blockSize/sectorSize + 8*sectorSize - 1) / (8 * sectorSize) * sectorSize
	switch {
	case h.HeaderVersion>>16 != 1:
		return driver.Unsupported("version %d", h.HeaderVersion>>16)
	case h.BlockSize < sectorSize || bits.OnesCount32(h.BlockSize) != 1:
		return driver.Damaged("blocks of %d bytes", h.BlockSize)
	case int64(h.MaxTableEntries)*v.blockSize < v.sizeByCreator():
		return driver.Damaged("%d blocks cannot hold %d bytes", h.MaxTableEntries, v.footer.CurrentSize)
	case h.TableOffset <= 0 || h.TableOffset > v.file.Size():
		return driver.Damaged("a table at %d", h.TableOffset)
	}
	return nil
}

// sizeByCreator leaves out the last, partial cylinder where Virtual PC does, and QEMU after it. Hyper-V,
// Disk2vhd, VirtualBox and the others mean the size that they state.
func (v *dynamic) sizeByCreator() int64 {
	creator, g, stated := string(v.footer.CreatorApplication[:]), v.footer.DiskGeometry, int64(v.footer.CurrentSize)
	whole := int64(g.Cylinders) * g.cylinderSize()
	if (creator == "vpc " || creator == "qemu") && g != maxGeometry && whole > 0 && whole < stated && stated-whole <= maxGeometry.cylinderSize() {
		return whole
	}
	return stated
}

// visibleSize keeps a partial cylinder that a later user of the disk has written to.
func (v *dynamic) visibleSize(d *blockmap.Disk) int64 {
	size := v.sizeByCreator()
	if rest := make([]byte, d.Length-size); sparse.ReadFull(d, rest, size) == nil && sparse.IsZero(rest) {
		return size
	}
	return d.Length
}

func (v *dynamic) locate(off int64) (blockmap.Run, error) {
	index, within := off/v.blockSize, off%v.blockSize
	run := blockmap.Run{Length: v.blockSize - within, File: &v.file}
	if index >= int64(v.header.MaxTableEntries) {
		return run, nil
	}
	sector, err := blockmap.Uint32(&v.file, binary.BigEndian, v.header.TableOffset+4*index)
	if err != nil || sector == unusedBlock {
		return run, err
	}
	if sector == 0 {
		return run, driver.Damaged("block %d lies on its header", index)
	}
	bitmap := blockmap.Bitmap{Offset: int64(sector) * sectorSize, SectorSize: sectorSize, Order: blockmap.HighBitFirst}
	run.Kind, run.Offset = blockmap.Stored, bitmap.Offset+v.bitmapSize+within
	// Without a parent, the sectors that are not marked hold zeros.
	if v.footer.DiskType == typeDynamic {
		return run, nil
	}
	return bitmap.Narrow(run, within)
}
