package squashfs

import (
	"fmt"
	"math"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/imgnfs/imgnfs/volume"
)

// inode is what all the forms of one have.
type inode struct {
	volume.Attr
	xattrs uint32
	// tail is what follows the fixed fields: a file's list of blocks, a directory's index or a link's target.
	tail place

	// A file's blocks start at firstBlock. Its last bytes may be in a fragment.
	firstBlock               int64
	fragment, fragmentOffset uint32

	listing      reference
	parent       inodeNumber
	indexEntries uint16
}

func (n *inode) name() string { return fmt.Sprint("inode ", n.FileID) }

// refOf is a stored format. A place that is made up is no inode, whatever the bytes there look like.
func (v *fileSystem) refOf(r reference) volume.Ref {
	var key [16]byte
	copy(key[:], v.info.Identity[:])
	le.PutUint64(key[8:], uint64(r))
	return volume.Ref{ID: volume.NodeID(r), Generation: volume.Generation(xxhash.Sum64(key[:]))}
}

func (v *fileSystem) inodeOf(ref volume.Ref) (inode, error) {
	if r := reference(ref.ID); v.refOf(r) == ref && v.isInInodeTable(r) {
		return v.readInode(r)
	}
	return inode{}, volume.ErrStale
}

func (v *fileSystem) isInInodeTable(r reference) bool {
	return uint64(r>>16) < v.super.DirectoryTable-v.super.InodeTable && r&0xffff < metadataSize
}

func (v *fileSystem) readInode(r reference) (inode, error) {
	fail := func(problem string) (inode, error) {
		return inode{}, damaged(fmt.Sprintf("the inode at %#x", uint64(r)), "%s", problem)
	}
	if !v.isInInodeTable(r) {
		return fail("it lies outside the inode table")
	}
	c := v.cursorAt(r.in(v.super.InodeTable))
	kind, mode, user, group, seconds, number := inodeType(c.uint16()), c.uint16(), c.uint16(), c.uint16(), c.uint32(), c.uint32()
	switch {
	case c.err != nil:
		return inode{}, c.err
	case kind < typeDirectory || kind > 2*basicTypes:
		return fail("its type is unknown")
	case int(max(user, group)) >= len(v.owners):
		return fail("its owner is not in the table of ids")
	case number == 0:
		return fail("its number is zero")
	}
	isExtended, stamp := kind > basicTypes, time.Unix(int64(seconds), 0)
	n := inode{xattrs: absent, Attr: volume.Attr{
		Ref: v.refOf(r), FileID: volume.FileID(number), Type: nodeTypes[(kind-1)%basicTypes+1], Mode: volume.Mode(mode) & volume.ModeMask,
		UID: volume.UID(v.owners[user]), GID: volume.GID(v.owners[group]), Accessed: stamp, Modified: stamp, Changed: stamp,
	}}
	switch n.Type {
	case volume.Directory:
		n.decodeDirectory(&c, isExtended)
	case volume.Regular:
		n.decodeFile(&c, isExtended)
	default:
		n.decodeSpecial(&c, isExtended)
	}
	if c.err != nil {
		return inode{}, c.err
	}
	// Even a hole has a word in the list, and no compressor fits a block of metadata in under its header and a byte.
	maxBlocks := int64(min(v.super.DirectoryTable-v.super.InodeTable, math.MaxUint32)) * (metadataSize / blockWordSize) / (metadataHeaderSize + 1)
	if n.Size < 0 || n.Size > math.MaxInt64>>1 || n.Type == volume.Regular && n.Size>>v.super.BlockLog > maxBlocks {
		return fail("its size is impossible")
	}
	if n.xattrs != absent && v.super.XattrTable != absentTable {
		n.Xattrs = volume.MayHaveAny &^ (volume.MayHaveAccessACL | volume.MayHaveDefaultACL)
	}
	return n, nil
}

func (n *inode) decodeDirectory(c *cursor, isExtended bool) {
	var block uint32
	var offset uint16
	if isExtended {
		n.Links, n.Size, block, n.parent = c.uint32(), int64(c.uint32()), c.uint32(), inodeNumber(c.uint32())
		n.indexEntries, offset, n.xattrs = c.uint16(), c.uint16(), c.uint32()
	} else {
		block, n.Links, n.Size, offset, n.parent = c.uint32(), c.uint32(), int64(c.uint16()), c.uint16(), inodeNumber(c.uint32())
	}
	n.listing, n.tail = newReference(block, offset), c.place
}

// decodeFile counts the bytes before compression as used, as Linux does. Programs that copy take a file that
// uses less than its size for a sparse one.
func (n *inode) decodeFile(c *cursor, isExtended bool) {
	const sector = 512
	var sparse uint64
	if isExtended {
		n.firstBlock, n.Size, sparse, n.Links = int64(c.uint64()), int64(c.uint64()), c.uint64(), c.uint32()
		n.fragment, n.fragmentOffset, n.xattrs = c.uint32(), c.uint32(), c.uint32()
	} else {
		n.firstBlock, n.fragment, n.fragmentOffset, n.Size, n.Links = int64(c.uint32()), c.uint32(), c.uint32(), int64(c.uint32()), 1
	}
	n.Used, n.tail = (n.Size-int64(min(sparse, uint64(n.Size)))+sector-1)&^(sector-1), c.place
}

func (n *inode) decodeSpecial(c *cursor, isExtended bool) {
	switch n.Links = c.uint32(); n.Type {
	case volume.Symlink:
		length := c.uint32()
		n.Size, n.tail = int64(length), c.place
		c.counted(length, 0, maxTarget)
	case volume.BlockDevice, volume.CharDevice:
		// Linux's new_encode_dev puts the major number between the two parts of the minor one.
		number := c.uint32()
		n.Device = volume.Device{Major: number >> 8 & 0xfff, Minor: number&0xff | number>>20<<8}
	default:
	}
	if isExtended {
		n.xattrs = c.uint32()
	}
}

func (v *fileSystem) Attr(ref volume.Ref) (volume.Attr, error) {
	n, err := v.inodeOf(ref)
	return n.Attr, err
}

func (v *fileSystem) ReadLink(ref volume.Ref) (string, error) {
	n, err := v.inodeOf(ref)
	if err != nil {
		return "", err
	}
	if n.Type != volume.Symlink {
		return "", volume.ErrInvalid
	}
	c := v.cursorAt(n.tail)
	target := c.bytes(int(n.Size))
	return string(target), c.err
}
