package ext2

import (
	"encoding/binary"
	"slices"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"

	"github.com/imgnfs/imgnfs/volume"
)

// debugfs and mke2fs leave every generation zero, so the next file in such an inode has the same Ref. In
// a reproducible build it may even have the same bytes. Its tag therefore comes from its path, and is
// stored in the inode before the first change. Handles hold tags, so the recipe is a stored format.
const (
	// iVersion is l_i_version, which Linux counts up from zero at each change. Unlike the generation, it
	// seeds no checksum and is in no Ref.
	iVersion le32 = 0x24
	// tagMark is in every tag, and tells a stored one from Linux's count.
	tagMark = 1 << 31
)

// nameDigest stands for a name in a tag.
type nameDigest uint32

// deriveTag leaves out what reading, chmod and chown change, and what a directory's new names do.
func (in *inode) deriveTag(parent volume.Tag, name nameDigest) volume.Tag {
	var buffer [9*wordSize + iBlockSize]byte
	raw := buffer[:0]
	add := func(value uint32) { raw = binary.LittleEndian.AppendUint32(raw, value) }
	add(uint32(parent))
	add(uint32(name))
	add(uint32(iMode.in(in.raw) >> modeTypeShift))
	add(in.optional(iCrtime))
	add(in.optional(iCrtimeExtra))
	if in.kind != volume.Directory {
		add(iMtime.in(in.raw))
		add(in.optional(iMtimeExtra))
		raw = append(binary.LittleEndian.AppendUint64(raw, uint64(in.size)), iBlock.in(in.raw)...)
	}
	return volume.Tag(xxhash.Sum64(raw)) | tagMark
}

// optional is zero for a field that the inode has no room for.
func (in *inode) optional(field le32) uint32 {
	if field.end() > in.fieldsEnd {
		return 0
	}
	return field.in(in.raw)
}

func (in *inode) isTagged() bool { return iGeneration.in(in.raw) == 0 && in.number != rootInode }

func (in *inode) hasOneName() bool { return in.kind == volume.Directory || in.links() == 1 }

// knownTag does no I/O. For the tags of its children, an inode without one gives its generation.
func (v *fileSystem) knownTag(in *inode) (tag volume.Tag, known bool) {
	switch version := iVersion.in(in.raw); {
	case in.number == rootInode:
		return 0, true
	case !in.isTagged():
		return volume.Tag(iGeneration.in(in.raw)), true
	case version&tagMark != 0:
		return volume.Tag(version), true
	}
	tag = v.tags.get(in.number)
	return tag, tag != 0
}

func (v *fileSystem) tag(in *inode) (volume.Tag, error) {
	if tag, known := v.knownTag(in); known {
		return tag, nil
	}
	return v.traceTag(*in)
}

// traceTag climbs to the nearest directory whose tag is known. On a damaged volume, it may instead end at
// an inode with no name, or in a loop.
func (v *fileSystem) traceTag(in inode) (tag volume.Tag, err error) {
	type step struct {
		inode inode
		name  nameDigest
	}
	var path []step
	for known, seen := false, map[inodeNumber]bool{}; !known && !seen[in.number]; tag, known = v.knownTag(&in) {
		found, err := v.firstLink(&in)
		if err != nil {
			return 0, err
		}
		if path, seen[in.number] = append(path, step{in, found.name}), true; found.parent == 0 {
			break
		}
		if in, err = v.inode(found.parent); err != nil {
			return 0, err
		}
	}
	for _, s := range slices.Backward(path) {
		tag = v.tags.keep(s.inode.number, s.inode.deriveTag(tag, s.name))
	}
	return tag, nil
}

// describe returns an inode's attributes, with its tag.
func (v *fileSystem) describe(in *inode) (attr volume.Attr, err error) {
	if attr = in.attr(&v.super); in.isTagged() {
		attr.Tag, err = v.tag(in)
	}
	return attr, err
}

// describeEntry is describe for an inode that was just found by name, which spares the search for that.
func (d *directory) describeEntry(name string, in *inode) (attr volume.Attr, err error) {
	v := d.volume
	if attr = in.attr(&v.super); !in.isTagged() {
		return attr, nil
	}
	var known bool
	switch attr.Tag, known = v.knownTag(in); {
	case known:
	// Where case is folded, the name may not be as it is stored.
	case !in.hasOneName() || isDot(name) || d.foldsCase():
		attr.Tag, err = v.traceTag(*in)
	default:
		var parent volume.Tag
		if parent, err = v.tag(&d.inode); err == nil {
			attr.Tag = v.tags.keep(in.number, in.deriveTag(parent, nameDigest(xxhash.Sum64String(name))))
		}
	}
	return attr, err
}

// markTaggedInodeDirty is markInodeDirty for a file that is in use, whose tag must outlive the change.
func (e *editor) markTaggedInodeDirty(in inode) (*dirtyInode, error) {
	tag, err := e.tag(&in)
	if err != nil {
		return nil, err
	}
	d, err := e.markInodeDirty(in)
	if err == nil && in.isTagged() {
		iVersion.put(d.inode.raw, uint32(tag))
	}
	return d, err
}

// tagTable holds the tags that have been derived, in four bytes an inode. Nothing leaves it: a transaction
// needs the tags of its nodes at a point where their directories are half-changed.
type tagTable [1 << 8]atomic.Pointer[[1 << 9]atomic.Pointer[[1 << 9]atomic.Pointer[[1 << 6]atomic.Uint32]]]

func (t *tagTable) slot(n inodeNumber) *atomic.Uint32 {
	upper := loadOrMake(&t[n>>24])
	lower := loadOrMake(&upper[int(n>>15)%len(upper)])
	tags := loadOrMake(&lower[int(n>>6)%len(lower)])
	return &tags[n%inodeNumber(len(tags))]
}

func loadOrMake[T any](p *atomic.Pointer[T]) *T {
	if p.Load() == nil {
		p.CompareAndSwap(nil, new(T))
	}
	return p.Load()
}

func (t *tagTable) get(n inodeNumber) volume.Tag { return volume.Tag(t.slot(n).Load()) }

// keep returns the first tag that the inode was given. One with too few links counted could get several.
func (t *tagTable) keep(n inodeNumber, tag volume.Tag) volume.Tag {
	slot := t.slot(n)
	slot.CompareAndSwap(0, uint32(tag))
	return volume.Tag(slot.Load())
}
