package ext2

import (
	"math"
	"time"

	"github.com/imgnfs/imgnfs/volume"
)

// dirtyInode is an inode that is being changed. It is a directory only after loadLength.
type dirtyInode struct {
	directory
	e *editor
	// quotaBefore is what the inode counted for in quotas before the change. A freed one counts for nothing.
	quotaBefore quotaUsage
	freed       bool
}

// edit returns the inode that a Ref names, to change.
func (e *editor) edit(ref volume.Ref) (*dirtyInode, error) {
	if d := e.findDirty(inodeNumber(ref.ID)); d != nil {
		return d, nil
	}
	in, err := e.resolve(ref)
	if err != nil {
		return nil, err
	}
	return e.markTaggedInodeDirty(in)
}

func (e *editor) findDirty(n inodeNumber) *dirtyInode {
	for i := range e.dirtyCount {
		if e.dirtyInodes[i].inode.number == n {
			return &e.dirtyInodes[i]
		}
	}
	return nil
}

func (e *editor) markInodeDirty(in inode) (*dirtyInode, error) {
	s := &e.super
	block, err := e.editStructure(blockNumber(in.position >> s.blockShift))
	if err != nil {
		return nil, err
	}
	in.raw = block[in.position&int64(s.blockSize-1):][:s.inodeSize]
	d := &e.dirtyInodes[e.dirtyCount]
	*d = dirtyInode{directory: directory{blockMap: blockMap{volume: e.fileSystem, inode: in}}, e: e}
	d.quotaBefore = d.quotaUsage()
	e.dirtyCount++
	return d, nil
}

func (d *dirtyInode) setChecksum() {
	if !d.e.super.checksums() {
		return
	}
	sum, wide := d.inode.checksum()
	if iChecksumLo.put(d.inode.raw, uint16(sum)); wide {
		iChecksumHi.put(d.inode.raw, uint16(sum>>16))
	}
}

// dropMapCache must follow every change to the map of blocks.
func (d *dirtyInode) dropMapCache() { d.leaf, d.leafStart, d.leafEnd = nil, 0, 0 }

func (d *dirtyInode) setFlags(flags inodeFlags) {
	d.inode.flags = flags
	iFlags.put(d.inode.raw, uint32(flags))
}

func (d *dirtyInode) setLinks(links uint16) { iLinksCount.put(d.inode.raw, links) }

func (d *dirtyInode) setOwner(uid volume.UID) {
	iUID.put(d.inode.raw, uint16(uid))
	iUIDHigh.put(d.inode.raw, uint16(uid>>16))
}

func (d *dirtyInode) setGroup(gid volume.GID) {
	iGID.put(d.inode.raw, uint16(gid))
	iGIDHigh.put(d.inode.raw, uint16(gid>>16))
}

func (d *dirtyInode) setSize(size int64) error {
	d.inode.size = size
	if iSizeLo.put(d.inode.raw, uint32(size)); d.inode.kind != volume.Regular {
		return nil
	}
	iSizeHigh.put(d.inode.raw, uint32(size>>32))
	if size <= math.MaxInt32 || has(d.e.super.roCompat, roLargeFile) {
		return nil
	}
	return d.e.editSuperblock(func(raw []byte) { sFeatureROCompat.put(raw, sFeatureROCompat.in(raw)|uint32(roLargeFile)) })
}

// addBlockCount adds a number of blocks, which may be negative, to i_blocks.
func (d *dirtyInode) addBlockCount(blocks int64) error {
	s, raw := &d.e.super, d.inode.raw
	huge := has(s.roCompat, roHugeFile)
	count, limit := int64(iBlocksLo.in(raw)), int64(math.MaxUint32)
	if huge {
		count, limit = count|int64(iBlocksHigh.in(raw))<<32, 1<<48-1
	}
	if !huge || !has(d.inode.flags, inodeHugeFile) {
		blocks *= int64(s.blockSize / sectorSize)
	}
	switch count += blocks; {
	case count < 0:
		return d.inode.number.damage("it has more blocks than it counts")
	case count > limit:
		return volume.ErrTooBig
	}
	if iBlocksLo.put(raw, uint32(count)); huge {
		iBlocksHigh.put(raw, uint16(count>>32))
	}
	return nil
}

// setTime stores the nearest time that the inode has room for: from 1901 to 2038, or to 2446.
func (d *dirtyInode) setTime(base, extra le32, t time.Time) {
	wide, latest := extra.end() <= d.inode.fieldsEnd, int64(math.MaxInt32)
	if wide {
		latest += epochMask << 32
	}
	seconds := max(math.MinInt32, min(t.Unix(), latest))
	if base.put(d.inode.raw, uint32(seconds)); wide {
		epoch := uint32((seconds - int64(int32(seconds))) >> 32)
		extra.put(d.inode.raw, uint32(t.Nanosecond())<<epochBits|epoch)
	}
}

// touch records a change of attributes.
func (d *dirtyInode) touch() { d.setTime(iCtime, iCtimeExtra, d.e.now) }

// modify records a change of contents.
func (d *dirtyInode) modify() {
	d.touch()
	d.setTime(iMtime, iMtimeExtra, d.e.now)
}

func (e *editor) SetAttr(node volume.Ref, s volume.Settings) error {
	return e.change(func() error {
		edit := e.edit
		if s.Size != nil {
			edit = e.editContents
		}
		d, err := edit(node)
		if err != nil {
			return err
		}
		if s.Mode != nil {
			iMode.put(d.inode.raw, iMode.in(d.inode.raw)&^uint16(volume.ModeMask)|uint16(*s.Mode))
		}
		if s.UID != nil {
			d.setOwner(*s.UID)
		}
		if s.GID != nil {
			d.setGroup(*s.GID)
		}
		if s.Accessed != nil {
			d.setTime(iAtime, iAtimeExtra, *s.Accessed)
		}
		if s.Modified != nil {
			d.setTime(iMtime, iMtimeExtra, *s.Modified)
		}
		if d.touch(); s.Size != nil {
			return d.resize(*s.Size)
		}
		return nil
	})
}
