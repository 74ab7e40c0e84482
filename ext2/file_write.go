package ext2

import (
	"cmp"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// maxPaddedWrite is up to where copying data between its zeros is cheaper than writing them apart.
const maxPaddedWrite = 32 << 10

func (e *editor) Write(file volume.Ref, p []byte, off int64) error {
	return e.change(func() error {
		d, err := e.editContents(file)
		if err != nil {
			return err
		}
		if d.modify(); d.inline() {
			if done, err := d.writeInline(p, off); done || err != nil {
				return err
			}
		}
		end := off + int64(len(p))
		if end <= d.inode.size {
			return d.write(p, off)
		}
		if err = d.prepareGrowth(off, end); err == nil {
			err = d.write(p, off)
		}
		return cmp.Or(err, d.setSize(end))
	})
}

func (d *dirtyInode) resize(size int64) error {
	if d.inline() {
		if size <= d.inode.size {
			return d.shrinkInline(size)
		}
		if done, err := d.writeInline(nil, size); done || err != nil {
			return err
		}
	}
	switch old := d.inode.size; {
	case size > old:
		return cmp.Or(d.prepareGrowth(size, size), d.setSize(size))
	case size < old:
		return cmp.Or(d.setSize(size), d.shrink())
	}
	return nil
}

// prepareGrowth readies a file for a new size, of which the caller fills the part from filled on.
func (d *dirtyInode) prepareGrowth(filled, size int64) error {
	if size > d.e.super.maxFileSize(has(d.inode.flags, inodeExtents)) {
		return volume.ErrTooBig
	}
	if err := d.finishShrinking(); err != nil {
		return err
	}
	return d.zeroStored(d.inode.size, filled)
}

// zeroStored clears whatever part of a range has blocks. Past the end of a file that is mostly the
// rest of its last block, which a crash or another system may have left with data in it.
func (d *dirtyInode) zeroStored(off, end int64) error {
	if off >= end {
		return nil
	}
	e, s := d.e, &d.e.super
	var failure error
	left := s.bytes(s.blocks)
	err := e.mapBlocks(&d.inode, off, end, func(x volume.Extent) bool {
		if x.Kind == volume.Stored {
			blocks := span{blockNumber(x.DiskOffset >> s.blockShift), blockNumber(s.blocksFor(x.DiskOffset + x.Length))}
			if left -= x.Length; left < 0 {
				failure = d.damage("it uses the same blocks over and over")
			} else if failure = e.checkFileBlocks(d.inode.number, blocks); failure == nil {
				failure = e.tx.ZeroData(disk.Range{Offset: x.DiskOffset, Length: x.Length})
			}
		}
		return failure == nil
	})
	return cmp.Or(err, failure)
}

func (d *dirtyInode) write(p []byte, off int64) error {
	s := &d.e.super
	for end := s.blocksFor(off + int64(len(p))); len(p) > 0; {
		at := fileBlock(off >> s.blockShift)
		blocks, fresh, err := d.mapOrAllocate(at, end-at)
		if err != nil {
			return err
		}
		place, skip := s.rangeOf(blocks), off-int64(at)<<s.blockShift
		piece := p[:min(int64(len(p)), place.Length-skip)]
		if fresh {
			err = d.e.writePadded(place, skip, piece)
		} else {
			err = d.e.tx.WriteData(piece, place.Offset+skip)
		}
		if err != nil {
			return err
		}
		p, off = p[len(piece):], off+int64(len(piece))
	}
	return nil
}

// writePadded fills a place with data that starts skip bytes in, and with zeros around it.
func (e *editor) writePadded(place disk.Range, skip int64, data []byte) error {
	if int64(len(data)) < place.Length && place.Length <= maxPaddedWrite {
		padded := e.paddingBuffer(place.Length)
		clear(padded[:skip])
		clear(padded[int(skip)+copy(padded[skip:], data):])
		return e.tx.WriteData(padded, place.Offset)
	}
	after := place.Offset + skip + int64(len(data))
	return cmp.Or(
		e.tx.ZeroData(disk.Range{Offset: place.Offset, Length: skip}),
		e.tx.WriteData(data, place.Offset+skip),
		e.tx.ZeroData(disk.Range{Offset: after, Length: place.End() - after}),
	)
}

// paddingBuffer holds anything. A transaction keeps its data until it ends, so only its first is the engine's.
func (e *editor) paddingBuffer(length int64) []byte {
	if e.usedPadding {
		return make([]byte, length)
	}
	if e.usedPadding = true; e.padding == nil {
		e.padding = make([]byte, maxPaddedWrite)
	}
	return e.padding[:length]
}

// mapOrAllocate makes the file have up to limit blocks in a row from at on. Fresh ones hold anything.
func (d *dirtyInode) mapOrAllocate(at, limit fileBlock) (blocks span, fresh bool, err error) {
	found, err := d.find(at, limit)
	if err != nil {
		return span{}, false, err
	}
	start := max(found.start, found.unwritten)
	if start != 0 {
		blocks = span{start, start + blockNumber(found.count)}
		err = d.e.checkFileBlocks(d.inode.number, blocks)
	} else {
		blocks, err = d.allocateData(at, d.widenHole(at, found.count, limit))
	}
	if err != nil || found.start != 0 {
		return blocks, false, err
	}
	return blocks, true, d.assign(at, blocks)
}

// widenHole follows a hole across arrays of pointers. Any error is left for the next search.
func (d *dirtyInode) widenHole(at, count, limit fileBlock) fileBlock {
	for count < limit && !has(d.inode.flags, inodeExtents) {
		next, err := d.find(at+count, limit-count)
		if err != nil || next.start != 0 {
			break
		}
		count += next.count
	}
	return count
}

// assign puts blocks in the place of a hole, or of the part of an unwritten extent that has them.
func (d *dirtyInode) assign(at fileBlock, blocks span) error {
	defer d.dropMapCache()
	if has(d.inode.flags, inodeExtents) {
		return d.insertExtent(extent{first: at, end: at + fileBlock(blocks.count()), start: blocks.start})
	}
	return d.setPointers(at, blocks)
}
