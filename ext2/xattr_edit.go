package ext2

import (
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/acl"
	"github.com/imgnfs/imgnfs/volume/writable"
)

// ChangeXattrs is as [writable.Editor] describes it.
func (e *editor) ChangeXattrs(node volume.Ref, changes ...writable.XattrChange) error {
	return e.change(func() error {
		d, err := e.edit(node)
		if err != nil {
			return err
		}
		p, err := d.planXattrs()
		for i := 0; i < len(changes) && err == nil; i++ {
			err = p.apply(changes[i])
		}
		if err == nil && p.blockChanged {
			err = d.putBlockXattrs(p.inBlock)
		}
		if err != nil {
			return err
		}
		d.touch()
		return d.putInodeXattrs(p.inInode)
	})
}

// xattrPlan is where an inode's attributes are to go. As in Linux, one that is set goes in the inode if it
// fits there, and the others stay where they are. So inline data never leaves the inode.
type xattrPlan struct {
	inodeRoom, blockRoom int
	inInode, inBlock     xattrList
	blockChanged         bool
}

func (d *dirtyInode) planXattrs() (p xattrPlan, err error) {
	p.inodeRoom = d.inode.xattrRoom()
	p.blockRoom = d.e.super.blockSize - xattrBlockHeaderSize
	if p.inInode, err = d.inode.inodeXattrs(); err == nil {
		p.inBlock, err = d.e.blockXattrs(&d.inode)
	}
	return p, err
}

func (p *xattrPlan) apply(change writable.XattrChange) error {
	key, err := xattrKeyOf(change.Name)
	if err != nil {
		return err
	}
	x := xattr{xattrKey: key, value: change.Value}
	if key.isACL() && x.value != nil {
		list, err := acl.Decode(x.value)
		if err != nil {
			return err
		}
		x.value = encodeACL(list)
	}
	p.blockChanged = p.blockChanged || p.inBlock.find(key) >= 0
	p.inBlock = p.inBlock.without(key)
	if x.value != nil && p.inInode.with(x).size() <= p.inodeRoom {
		p.inInode = p.inInode.with(x)
		return nil
	}
	if p.inInode = p.inInode.without(key); x.value != nil {
		p.inBlock, p.blockChanged = p.inBlock.with(x.hashed()), true
	}
	// Values that overlap on the disk can overflow a block even when one is removed.
	if p.blockChanged && p.inBlock.size() > p.blockRoom {
		return volume.ErrNoSpace
	}
	return nil
}

// putInodeXattrs replaces the attributes in the inode itself, or fails with ErrNoSpace and changes nothing.
// The values may be views of the inode, which this outdates.
func (d *dirtyInode) putInodeXattrs(list xattrList) error {
	spare := d.inode.xattrSpare()
	if len(list) == 0 {
		clear(spare)
		return d.enableExtAttr()
	}
	table, _ := d.inode.xattrTable()
	if list.size() > len(table.raw) {
		return volume.ErrNoSpace
	}
	fresh := xattrTable{raw: make([]byte, len(table.raw))}
	fresh.encode(list)
	copy(table.raw, fresh.raw)
	hMagic.put(spare, xattrMagic)
	return d.enableExtAttr()
}

// enableExtAttr turns on ext_attr at the first use, as Linux does. Without it e2fsck drops attribute blocks.
func (d *dirtyInode) enableExtAttr() error {
	e := d.e
	if _, used := d.inode.xattrTable(); has(e.super.compat, compatExtAttr) || !used && d.inode.xattrBlock(&e.super) == 0 {
		return nil
	}
	return e.editSuperblock(func(raw []byte) {
		sFeatureCompat.put(raw, sFeatureCompat.in(raw)|uint32(compatExtAttr))
		if sRevLevel.in(raw) == goodOldRevision {
			sRevLevel.put(raw, dynamicRevision)
			sFirstIno.put(raw, uint32(goodOldFirstInode))
			sInodeSize.put(raw, goodOldInodeSize)
		}
	})
}
