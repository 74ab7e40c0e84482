package ext2

import (
	"cmp"
	"slices"
)

// dotsSize is what the dot entries take of a directory's first block.
const dotsSize = 2 * minRecordSize

// inlinePosition is where a part of an inline directory starts once it has moved to a block. Listings go by
// that from the first, so that the move changes no cookie.
func inlinePosition(part fileBlock) int { return dotsSize + int(part)*(iBlockSize-inlineParent.end()) }

// startInlineDirectory reports false if the volume or the inode does not allow one.
func (d *dirtyInode) startInlineDirectory(parent *inode) (started bool, err error) {
	if !has(d.e.super.incompat, incompatInlineData) {
		return false, nil
	}
	data := make([]byte, iBlockSize)
	inlineParent.put(data, uint32(parent.number))
	putRecordLength(data[inlineParent.end():], iBlockSize-inlineParent.end())
	return d.storeInline(data, iBlockSize)
}

// inlineDirectory is inlineContents for a directory, whose size must leave out none of its names.
func (d *dirtyInode) inlineDirectory() ([]byte, error) {
	list, err := d.inode.inodeXattrs()
	if err != nil {
		return nil, err
	}
	if at := list.find(inlineKey); at < 0 || d.inode.size != int64(iBlockSize+len(list[at].value)) {
		return nil, d.inode.inlineDamage("it is not as long as its directory")
	}
	return d.inode.inlineContents()
}

// editInline changes one of the two chains of records: the one in i_block, or the one in the attribute.
func (d *dirtyInode) editInline(part fileBlock, change func(records []byte)) error {
	data, err := d.inlineDirectory()
	if err != nil {
		return err
	}
	if part == 0 {
		change(data[inlineParent.end():iBlockSize])
	} else {
		change(data[iBlockSize:])
	}
	return d.replaceInline(data, d.inode.size)
}

// addInline stores an entry in the inode, or else moves the directory to a block for the caller to go on with.
func (d *dirtyInode) addInline(e *entry) (done bool, err error) {
	for part := range d.blocks {
		if stored, err := d.fillGap(part, e); stored || err != nil {
			return true, err
		}
	}
	old, err := d.inlineDirectory()
	if err != nil {
		return false, err
	}
	longer := slices.Concat(old, make([]byte, e.size()))
	e.encode(longer[len(old):])
	if stored, err := d.storeInline(longer, int64(len(longer))); stored || err != nil {
		return true, err
	}
	return false, d.moveToBlock(old)
}

// moveToBlock keeps each record at its inlinePosition. An inode is too small for them to fill a block.
func (d *dirtyInode) moveToBlock(data []byte) error {
	s := &d.e.super
	if err := cmp.Or(d.dropInline(), d.setSize(0)); err != nil {
		return err
	}
	d.blocks = 0
	_, block, err := d.grow()
	if err != nil {
		return err
	}
	dot, dotDot := s.entryFor(".", &d.inode), s.entryFor("..", &d.inode)
	dotDot.inode = inodeNumber(inlineParent.in(data))
	dot.encode(block[:minRecordSize])
	dotDot.encode(block[minRecordSize:dotsSize])
	end := dotsSize + copy(block[dotsSize:], data[inlineParent.end():])
	putRecordLength(block[end:], s.leafRoom()-end)
	d.setLeafChecksum(block)
	return nil
}

// setParent changes "..".
func (d *dirtyInode) setParent(parent *inode) error {
	if !d.inline() {
		return d.setEntryInode(0, "..", parent)
	}
	inlineParent.put(iBlock.in(d.inode.raw), uint32(parent.number))
	return nil
}
