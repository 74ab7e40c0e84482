package ext2

import (
	"math/rand/v2"
	"slices"

	"github.com/imgnfs/imgnfs/volume"
)

// inheritedFlags pass from a directory to the files and directories that are made in it.
const inheritedFlags = inodeSync | inodeNoDump | inodeNoAtime | inodeJournalData

// inheritedByDirectories pass only to directories.
const inheritedByDirectories = inodeDirSync | inodeProjInherit | inodeCasefold

func (e *editor) Create(dir volume.Ref, name string, node volume.NewNode) (attr volume.Attr, err error) {
	switch {
	case len(name) > maxNameLength, len(node.Target) >= e.super.blockSize:
		return attr, volume.ErrNameTooLong
	case node.Device.Major > maxMajor || node.Device.Minor > maxMinor:
		return attr, volume.ErrInvalid
	}
	err = e.change(func() error {
		d, err := e.newInode(inodeNumber(dir.ID), node)
		if err != nil {
			return err
		}
		parent, err := e.editDirectory(dir)
		if err != nil {
			return err
		}
		if err = d.initForType(parent, node); err == nil {
			err = parent.addName(name, &d.inode)
		}
		if err == nil && node.Type == volume.Directory {
			err = parent.addSubdirectory()
		}
		attr = d.inode.attr(&e.super)
		return err
	})
	return attr, err
}

func (e *editor) newInode(parent inodeNumber, node volume.NewNode) (*dirtyInode, error) {
	d, err := e.allocateInode(parent, node.Type)
	if err != nil {
		return nil, err
	}
	s, in := &e.super, &d.inode
	// Counting up would repeat the generation of a file that a crash took back, whose handle is out.
	generation := rand.Uint32()
	for generation == 0 || generation == iGeneration.in(in.raw) {
		generation = rand.Uint32()
	}
	clear(in.raw)
	iGeneration.put(in.raw, generation)
	in.kind, in.seed, in.fieldsEnd = node.Type, s.seed.Uint32(uint32(in.number)).Uint32(generation), goodOldInodeSize
	if s.inodeSize > goodOldInodeSize {
		extra := min(max(usualExtraIsize, int(sWantExtraIsize.in(s.raw))&^(wordSize-1)), s.inodeSize-goodOldInodeSize)
		iExtraIsize.put(in.raw, uint16(extra))
		in.fieldsEnd += extra
		d.setTime(iCrtime, iCrtimeExtra, e.now)
	}
	iMode.put(in.raw, uint16(slices.Index(inodeTypes[:], node.Type))<<modeTypeShift|uint16(node.Mode))
	d.setOwner(node.UID)
	d.setGroup(node.GID)
	d.setLinks(1)
	d.setTime(iAtime, iAtimeExtra, e.now)
	d.modify()
	return d, nil
}

// initForType gives a new inode what its type needs.
func (d *dirtyInode) initForType(parent *dirtyInode, node volume.NewNode) error {
	d.inheritProject(parent)
	switch node.Type {
	case volume.Regular:
		d.startMap(parent.inode.flags & inheritedFlags)
	case volume.Directory:
		d.startMap(parent.inode.flags & (inheritedFlags | inheritedByDirectories))
		return d.startDirectory(&parent.inode)
	case volume.Symlink:
		return d.storeTarget(node.Target)
	case volume.BlockDevice, volume.CharDevice:
		if major, minor := node.Device.Major, node.Device.Minor; major|minor <= 0xFF {
			deviceOld.put(iBlock.in(d.inode.raw), major<<8|minor)
		} else {
			deviceNew.put(iBlock.in(d.inode.raw), minor&0xFF|major<<8|minor>>8<<20)
		}
	}
	return nil
}

func (d *dirtyInode) startMap(flags inodeFlags) {
	if has(d.e.super.incompat, incompatExtents) {
		flags |= inodeExtents
		encodeExtentNode(iBlock.in(d.inode.raw), 0, nil)
	}
	d.setFlags(flags)
}

func (d *dirtyInode) storeTarget(target string) error {
	place := iBlock.in(d.inode.raw)
	if len(target) >= iBlockSize {
		d.startMap(0)
		n, block, err := d.newBlock()
		if err == nil {
			err = d.assign(0, span{n, n + 1})
		}
		if err != nil {
			return err
		}
		place = block
	}
	copy(place, target)
	return d.setSize(int64(len(target)))
}
