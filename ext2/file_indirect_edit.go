package ext2

import (
	"math"

	"github.com/imgnfs/imgnfs/volume"
)

// setPointers makes a block map point at blocks, and adds the indirect blocks that this needs.
func (d *dirtyInode) setPointers(at fileBlock, blocks span) error {
	for !blocks.empty() {
		pointers, err := d.editPointers(at)
		if err != nil {
			return err
		}
		for ; len(pointers) > 0 && !blocks.empty(); pointers = pointers[wordSize:] {
			if err := putPointer(pointers, blocks.start); err != nil {
				return err
			}
			at, blocks.start = at+1, blocks.start+1
		}
	}
	return nil
}

// putPointer can fail only for an old file on a volume that has since grown past 2^32 blocks.
func putPointer(pointers []byte, n blockNumber) error {
	if n > math.MaxUint32 {
		return volume.ErrNoSpace
	}
	putWord(pointers, 0, uint32(n))
	return nil
}

// editPointers returns the pointer to a block of the file, and those after it in the same array.
func (d *dirtyInode) editPointers(at fileBlock) ([]byte, error) {
	pointers := iBlock.in(d.inode.raw)
	if at < directBlocks {
		return pointers[at*wordSize : directBlocks*wordSize], nil
	}
	fan := fileBlock(d.e.super.blockSize / wordSize)
	at, pointers = at-directBlocks, pointers[directBlocks*wordSize:]
	reach := fan
	for ; at >= reach; reach *= fan {
		if at, pointers = at-reach, pointers[wordSize:]; len(pointers) == 0 {
			return nil, volume.ErrTooBig
		}
	}
	for reach > 1 {
		block, err := d.editIndirect(pointers)
		if err != nil {
			return nil, err
		}
		reach /= fan
		at, pointers = at%reach, block[at/reach*wordSize:]
	}
	return pointers, nil
}

// editIndirect returns the block that the first pointer leads to, which it adds if there is none.
func (d *dirtyInode) editIndirect(pointers []byte) ([]byte, error) {
	if n := blockNumber(word(pointers, 0)); n != 0 {
		return d.e.editBlock(d.inode.number, n)
	}
	n, block, err := d.newBlock()
	if err != nil {
		return nil, err
	}
	return block, putPointer(pointers, n)
}

// truncateBlockMap frees blocks from the end of a block map.
func (t *truncation) truncateBlockMap() error {
	pointers, fan := iBlock.in(t.inode.raw), fileBlock(t.e.super.blockSize/wordSize)
	arrays := [...]struct {
		index, count int
		first, reach fileBlock
	}{
		{directBlocks + 2, 1, directBlocks + fan + fan*fan, fan * fan * fan},
		{directBlocks + 1, 1, directBlocks + fan, fan * fan},
		{directBlocks, 1, directBlocks, fan},
		{0, directBlocks, 0, 1},
	}
	for _, a := range arrays {
		part := pointers[a.index*wordSize:][:a.count*wordSize]
		kept, err := t.truncatePointers(part, a.first, a.reach)
		if err != nil {
			return err
		}
		clear(part[kept*wordSize:])
	}
	return nil
}

// truncatePointers frees what the last pointers of an array lead to, and says how many must stay. The
// first stands for block first of the file, and each for reach blocks.
func (t *truncation) truncatePointers(pointers []byte, first, reach fileBlock) (kept int, err error) {
	for kept = len(pointers) / wordSize; kept > 0 && err == nil; {
		last, start := blockNumber(word(pointers, kept-1)), first+fileBlock(kept-1)*reach
		switch {
		case last == 0:
			kept--
		case t.budget <= 0 || start+reach <= t.from:
			return kept, nil
		case reach > 1:
			if gone, err := t.truncateIndirect(last, start, reach); !gone {
				return kept, err
			}
			kept--
		default:
			blocks := span{last, last + 1}
			for kept--; kept > 0 && first+fileBlock(kept) > t.from && blocks.start > 1 && blockNumber(word(pointers, kept-1)) == blocks.start-1; kept-- {
				blocks.start--
			}
			err = t.free(blocks)
		}
	}
	return kept, err
}

func (t *truncation) truncateIndirect(n blockNumber, first, reach fileBlock) (gone bool, err error) {
	if err := t.e.checkFileBlocks(t.inode.number, span{n, n + 1}); err != nil {
		return false, err
	}
	block, err := t.e.block(n)
	if err != nil {
		return false, err
	}
	kept, err := t.truncatePointers(block, first, reach/fileBlock(len(block)/wordSize))
	switch {
	case err != nil:
	case kept == 0:
		err = t.free(span{n, n + 1})
		return err == nil, err
	default:
		if block, err = t.e.editStructure(n); err == nil {
			clear(block[kept*wordSize:])
		}
	}
	return false, err
}
