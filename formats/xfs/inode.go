package xfs

import (
	"bytes"
	"errors"
	"math/bits"
	"sync/atomic"

	"github.com/imgnfs/imgnfs/formats/internal/damage"
	"github.com/imgnfs/imgnfs/formats/xfs/internal/layout"
	"github.com/imgnfs/imgnfs/volume"
)

// inode is a decoded inode that is in use. It does not change.
type inode struct {
	attr        volume.Attr
	data, attrs fork
	isRealtime  bool
	// short is set for a sound directory that lies within its inode.
	short *shortDirectory
}

func (in *inode) number() layout.InodeNumber { return layout.InodeNumber(in.attr.Ref.ID) }

func (in *inode) String() string { return in.number().String() }

func (in *inode) damaged(problem string) error { return layout.Damaged(in, problem) }

// resolve finds the inode of a Ref, which may be old or made up.
func (v *fileSystem) resolve(ref volume.Ref) (*inode, error) {
	n := layout.InodeNumber(ref.ID)
	in := v.inodes.get(n)
	if in == nil {
		err := v.checkAllocated(n)
		if damage.IsOrMissing(err) && v.linked.has(n) {
			err = nil
		}
		if err == nil {
			in, err = v.loadInode(n)
		}
		if err != nil {
			return nil, err
		}
	}
	if in.attr.Ref != ref {
		return nil, volume.ErrStale
	}
	return in, nil
}

// follow finds the inode that a directory names.
func (v *fileSystem) follow(n layout.InodeNumber) (in *inode, err error) {
	if in = v.inodes.get(n); in != nil {
		return in, nil
	}
	if err = v.checkAllocated(n); damage.IsOrMissing(err) {
		v.linked.add(n)
		err = nil
	}
	if err == nil {
		in, err = v.loadInode(n)
	}
	if errors.Is(err, volume.ErrStale) {
		err = layout.Damaged(n, "it has a name, but is not in use")
	}
	return in, err
}

func (v *fileSystem) attrOf(n layout.InodeNumber) (volume.Attr, error) {
	in, err := v.follow(n)
	if err != nil {
		return volume.Attr{}, err
	}
	return in.attr, nil
}

func (v *fileSystem) Attr(ref volume.Ref) (volume.Attr, error) {
	in, err := v.resolve(ref)
	if err != nil {
		return volume.Attr{}, err
	}
	return in.attr, nil
}

// readInode takes a number that lies within the volume, and may return the cache's own bytes.
func (v *fileSystem) readInode(n layout.InodeNumber) (raw layout.Inode, isReplayed bool, err error) {
	off, _ := v.super.InodeOffset(n)
	within := off % int64(v.super.BlockSize)
	data, err := v.region.Block(off-within, int(v.super.BlockSize))
	if err != nil {
		return nil, false, err
	}
	if raw = data[within:][:v.super.InodeSize]; v.log.Overlay != nil {
		raw = bytes.Clone(raw)
	}
	return raw, v.log.Patch(raw, off), nil
}

func (v *fileSystem) loadInode(n layout.InodeNumber) (*inode, error) {
	raw, isReplayed, err := v.readInode(n)
	if err == nil {
		err = v.super.CheckInode(raw, n)
	}
	switch {
	case err != nil:
		return nil, err
	case !isReplayed && !raw.IsIntact():
		return nil, layout.Damaged(n, "wrong checksum")
	case !raw.IsVisible():
		return nil, volume.ErrStale
	}
	in := &inode{attr: raw.Attr(n, v.super.BlockLog), isRealtime: raw.IsRealtime()}
	if in.attr.Type == 0 || in.attr.Size < 0 || in.attr.Used < 0 {
		return nil, in.damaged("its type or size is impossible")
	}
	data, attrs := raw.Forks()
	in.data, in.attrs = fork{data.Clone(), v, in}, fork{attrs.Clone(), v, in}
	if remaps := v.log.Remaps[n]; remaps != nil && in.attr.Type == volume.Regular {
		if err := in.applyRemaps(remaps, v.super.BlockLog); err != nil {
			return nil, err
		}
	}
	in.attr.Xattrs = in.xattrHints()
	if in.attr.Type == volume.Directory && data.Format == layout.FormatLocal {
		in.short = v.decodeShortDirectory(in)
	}
	v.inodes.put(in)
	return in, nil
}

// inodeCache keeps decoded inodes, each in the slot that its number picks. It takes no lock.
type inodeCache struct {
	slots []atomic.Pointer[inode]
}

func (c *inodeCache) allocate(budget int64, s *layout.Superblock) {
	const overhead, minSlots, maxSlots = 400, 16, 1 << 16
	count := min(max(budget/(overhead+int64(s.InodeSize)), minSlots), maxSlots)
	c.slots = make([]atomic.Pointer[inode], count)
}

// slot scatters the numbers, whose low bits are the same in every allocation group.
func (c *inodeCache) slot(n layout.InodeNumber) *atomic.Pointer[inode] {
	const goldenRatio = 0x9E3779B97F4A7C15
	i, _ := bits.Mul64(uint64(n)*goldenRatio, uint64(len(c.slots)))
	return &c.slots[i]
}

func (c *inodeCache) get(n layout.InodeNumber) *inode {
	if in := c.slot(n).Load(); in != nil && in.number() == n {
		return in
	}
	return nil
}

func (c *inodeCache) put(in *inode) { c.slot(in.number()).Store(in) }
