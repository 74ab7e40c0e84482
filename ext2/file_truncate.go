package ext2

import (
	"math"
	"slices"
)

// truncation is one bounded step of freeing a file's blocks, from its end down to a block.
type truncation struct {
	*dirtyInode
	from   fileBlock
	budget int
}

func (t *truncation) free(blocks span) error {
	t.budget--
	return t.release(blocks)
}

func (d *dirtyInode) truncateBlocks(from fileBlock, budget int) (done bool, err error) {
	if d.inline() {
		return true, nil
	}
	defer d.dropMapCache()
	d.e.placement.closeWindow(d.inode.number)
	t := truncation{d, from, budget}
	if has(d.inode.flags, inodeExtents) {
		err = t.truncateExtents()
	} else {
		err = t.truncateBlockMap()
	}
	return err == nil && t.budget > 0, err
}

// shrink follows a fall in size. The last block's tail is data, so it must wait until that is durable.
func (d *dirtyInode) shrink() error {
	done, err := d.truncateBlocks(d.e.super.blocksFor(d.inode.size), stepBudget)
	if err != nil {
		return err
	}
	return d.e.setPending(d.inode.number, !done || d.inode.size%int64(d.e.super.blockSize) != 0)
}

// finishShrinking is for a file that grows in the very transaction that made it shorter.
func (d *dirtyInode) finishShrinking() error {
	inodes, err := d.e.pending()
	if slices.Contains(inodes, d.inode.number) {
		_, err = d.truncateBlocks(d.e.super.blocksFor(d.inode.size), math.MaxInt)
	}
	return err
}
