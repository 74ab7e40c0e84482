package ext2

import (
	"cmp"
	"slices"
)

// inlineContents returns a copy of the inline data, without any hole at its end.
func (in *inode) inlineContents() ([]byte, error) {
	rest, err := in.inlineRest()
	data := slices.Concat(iBlock.in(in.raw), rest)
	return data[:min(int64(len(data)), in.size)], err
}

// storeInline replaces the inline data and sets the size, if there is room beside the other attributes.
func (d *dirtyInode) storeInline(data []byte, size int64) (stored bool, err error) {
	list, err := d.inode.inodeXattrs()
	list = list.with(xattr{xattrKey: inlineKey, value: data[min(len(data), iBlockSize):]})
	if err != nil || list.size() > d.inode.xattrRoom() {
		return false, err
	}
	head := iBlock.in(d.inode.raw)
	clear(head[copy(head, data):])
	d.setFlags(d.inode.flags&^inodeExtents | inodeInlineData)
	return true, cmp.Or(d.putInodeXattrs(list), d.setSize(size))
}

// replaceInline is storeInline for data that is no longer than before.
func (d *dirtyInode) replaceInline(data []byte, size int64) error {
	stored, err := d.storeInline(data, size)
	if err == nil && !stored {
		return d.inode.inlineDamage("it overlaps other attributes")
	}
	return err
}

// dropInline leaves the inode with an empty map of blocks.
func (d *dirtyInode) dropInline() error {
	list, err := d.inode.inodeXattrs()
	if err != nil {
		return err
	}
	clear(iBlock.in(d.inode.raw))
	d.startMap(d.inode.flags &^ (inodeInlineData | inodeExtents))
	d.dropMapCache()
	return d.putInodeXattrs(list.without(inlineKey))
}

// writeInline makes a change to a file in its inode, or else moves the file to a block for the caller to
// go on with. With no bytes it makes the file longer.
func (d *dirtyInode) writeInline(p []byte, off int64) (done bool, err error) {
	old, err := d.inode.inlineContents()
	if err != nil {
		return false, err
	}
	if size := max(d.inode.size, off+int64(len(p))); size < int64(len(d.inode.raw)) {
		data := make([]byte, size)
		copy(data, old)
		copy(data[off:], p)
		if stored, err := d.storeInline(data, size); stored || err != nil {
			return true, err
		}
	}
	if err := d.dropInline(); err != nil {
		return false, err
	}
	return false, d.write(old, 0)
}

// shrinkInline also clears what lay past the new size.
func (d *dirtyInode) shrinkInline(size int64) error {
	data, err := d.inode.inlineContents()
	if err != nil {
		return err
	}
	return d.replaceInline(data[:min(int64(len(data)), size)], size)
}
