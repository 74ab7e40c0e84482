package ext2

import (
	"cmp"
	"math"

	"github.com/imgnfs/imgnfs/volume"
)

// grow adds a block of zeros to the directory. Only large_dir would allow more than 2 GiB.
func (d *dirtyInode) grow() (fileBlock, []byte, error) {
	at, size := d.blocks, d.inode.size+int64(d.e.super.blockSize)
	if size > math.MaxInt32 {
		return 0, nil, volume.ErrNoSpace
	}
	block, err := d.startBlock(at)
	d.blocks++
	return at, block, cmp.Or(err, d.setSize(size))
}

// startBlock returns zeros for a block of metadata past the end, which may have been allocated ahead.
func (d *dirtyInode) startBlock(at fileBlock) ([]byte, error) {
	blocks, _, err := d.mapOrAllocate(at, 1)
	if err != nil {
		return nil, err
	}
	return d.e.tx.Fresh(d.e.super.bytes(blocks.start), d.e.super.blockSize)
}

func (d *dirtyInode) addLeaf(entries ...entry) (fileBlock, error) {
	at, block, err := d.grow()
	if err == nil {
		d.packLeaf(block, entries)
	}
	return at, err
}

func (d *dirtyInode) startDirectory(parent *inode) error {
	d.setLinks(2)
	if started, err := d.startInlineDirectory(parent); started || err != nil {
		return err
	}
	_, err := d.addLeaf(d.e.super.entryFor(".", &d.inode), d.e.super.entryFor("..", parent))
	return err
}

func (d *dirtyInode) addName(name string, node *inode) error {
	if len(name) > maxNameLength {
		return volume.ErrNameTooLong
	}
	if err := d.checkFoldable(name); err != nil {
		return err
	}
	e := d.e.super.entryFor(name, node)
	if d.inline() {
		if done, err := d.addInline(&e); done || err != nil {
			return err
		}
	}
	if d.indexed() {
		return d.addIndexed(&e)
	}
	table, err := d.nameTable()
	if err != nil {
		return err
	}
	for at := table.nextWithRoom(0, e.size()); at < d.blocks; at = table.nextWithRoom(at+1, e.size()) {
		if d.holeAt(at) > 0 {
			continue
		}
		if stored, err := d.fillGap(at, &e); stored || err != nil {
			return cmp.Or(err, d.updateNameTable(at, name, true))
		}
	}
	if d.inHashOrder() {
		if err := d.startIndex(); err != nil {
			return err
		}
		return d.addIndexed(&e)
	}
	at, err := d.addLeaf(e)
	if err != nil {
		return err
	}
	return d.updateNameTable(at, name, true)
}
