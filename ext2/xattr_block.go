package ext2

import (
	"bytes"
	"slices"

	"github.com/imgnfs/imgnfs/ext2/internal/crc"
)

// xattrBlock is where the attributes go that the inode has no room for, or zero.
func (in *inode) xattrBlock(s *superblock) blockNumber {
	n := blockNumber(iFileACLLo.in(in.raw))
	if has(s.incompat, incompat64Bit) {
		n |= blockNumber(iFileACLHigh.in(in.raw)) << 32
	}
	return n
}

func (d *dirtyInode) setXattrBlock(n blockNumber) {
	iFileACLLo.put(d.inode.raw, uint32(n))
	iFileACLHigh.put(d.inode.raw, uint16(n>>32))
}

func (s *superblock) xattrChecksum(n blockNumber, block []byte) uint32 {
	return uint32(s.seed.Uint64(uint64(n)).Bytes(block[:hChecksum]).Uint32(0).Bytes(block[hChecksum.end():]))
}

func (n inodeNumber) xattrBlockDamage(problem string) error {
	return n.damageIn("the attribute block", problem)
}

func (v *fileSystem) readXattrBlock(owner inodeNumber, n blockNumber) ([]byte, error) {
	if !v.super.holds(n, 1) {
		return nil, owner.damage("it points outside the file system")
	}
	block, err := v.block(n)
	switch {
	case err != nil:
		return nil, err
	case hMagic.in(block) != xattrMagic || hBlocks.in(block) != 1 || hRefcount.in(block) == 0:
		return nil, owner.xattrBlockDamage("it has an impossible header")
	case v.super.checksums() && v.super.xattrChecksum(n, block) != hChecksum.in(block):
		return nil, owner.xattrBlockDamage(wrongChecksum)
	}
	return block, nil
}

// blockXattrs is the attributes in an inode's block, if it has one.
func (v *fileSystem) blockXattrs(in *inode) (xattrList, error) {
	n := in.xattrBlock(&v.super)
	if n == 0 {
		return nil, nil
	}
	block, err := v.readXattrBlock(in.number, n)
	if err != nil {
		return nil, err
	}
	list, problem := xattrTable{block, xattrBlockHeaderSize}.decode()
	if problem != "" {
		return nil, in.number.xattrBlockDamage(problem)
	}
	return list, nil
}

// sharedXattrs finds blocks that this writer made by their contents, so that a tree of files with one ACL or
// label takes one block. A block leaves it before it is freed or rewritten.
type sharedXattrs map[crc.Sum32]blockNumber

func xattrDigest(block []byte) crc.Sum32 { return crc.Start32.Bytes(block[xattrBlockHeaderSize:]) }

func (s *sharedXattrs) insert(n blockNumber, block []byte) {
	if *s == nil || len(*s) >= maxCached {
		*s = sharedXattrs{}
	}
	(*s)[xattrDigest(block)] = n
}

func (s *sharedXattrs) remove(n blockNumber, block []byte) {
	if digest := xattrDigest(block); (*s)[digest] == n {
		delete(*s, digest)
	}
}

// putBlockXattrs gives the inode a block with these attributes, which fit one, or none if there are none.
func (d *dirtyInode) putBlockXattrs(list xattrList) error {
	if len(list) == 0 {
		return d.releaseXattrBlock()
	}
	e := d.e
	list = slices.SortedStableFunc(slices.Values(list), compareXattrs)
	want := make([]byte, e.super.blockSize)
	hMagic.put(want, xattrMagic)
	hBlocks.put(want, 1)
	hHash.put(want, list.hash())
	xattrTable{want, xattrBlockHeaderSize}.encode(list)
	if shared, err := d.shareXattrBlock(want); shared || err != nil {
		return err
	}
	n, block, err := d.privateXattrBlock()
	if err != nil {
		return err
	}
	copy(block, want)
	e.setXattrRefcount(n, block, 1)
	e.sharedXattrs.insert(n, block)
	return nil
}

// shareXattrBlock joins the users of a block that has the wanted contents, if one is known.
func (d *dirtyInode) shareXattrBlock(want []byte) (shared bool, err error) {
	e := d.e
	n := e.sharedXattrs[xattrDigest(want)]
	if n == 0 {
		return false, nil
	}
	block, err := e.readXattrBlock(d.inode.number, n)
	switch {
	case err != nil || !bytes.Equal(block[xattrBlockHeaderSize:], want[xattrBlockHeaderSize:]):
		return false, err
	case n == d.inode.xattrBlock(&e.super):
		return true, nil
	case hRefcount.in(block) >= maxXattrRefcount:
		return false, nil
	}
	if err = d.releaseXattrBlock(); err == nil {
		block, err = e.editBlock(d.inode.number, n)
	}
	if err != nil {
		return false, err
	}
	e.setXattrRefcount(n, block, hRefcount.in(block)+1)
	d.setXattrBlock(n)
	return true, d.addBlockCount(1)
}

// privateXattrBlock returns a block of the inode's alone, to fill.
func (d *dirtyInode) privateXattrBlock() (blockNumber, []byte, error) {
	n, block, err := d.editXattrBlock()
	if err == nil && n != 0 && hRefcount.in(block) == 1 {
		d.e.sharedXattrs.remove(n, block)
		return n, block, nil
	}
	if err == nil {
		err = d.releaseXattrBlock()
	}
	if err == nil {
		n, block, err = d.newBlock()
		d.setXattrBlock(n)
	}
	return n, block, err
}

func (d *dirtyInode) editXattrBlock() (n blockNumber, block []byte, err error) {
	if n = d.inode.xattrBlock(&d.e.super); n == 0 {
		return 0, nil, nil
	}
	if block, err = d.e.editBlock(d.inode.number, n); err == nil {
		_, err = d.e.readXattrBlock(d.inode.number, n)
	}
	return n, block, err
}

// releaseXattrBlock gives up the inode's share of its block, if it has one.
func (d *dirtyInode) releaseXattrBlock() error {
	n, block, err := d.editXattrBlock()
	if n == 0 || err != nil {
		return err
	}
	d.setXattrBlock(0)
	if users := hRefcount.in(block); users > 1 {
		d.e.setXattrRefcount(n, block, users-1)
		return d.addBlockCount(-1)
	}
	d.e.sharedXattrs.remove(n, block)
	return d.release(span{n, n + 1})
}

func (e *editor) setXattrRefcount(n blockNumber, block []byte, users uint32) {
	if hRefcount.put(block, users); e.super.checksums() {
		hChecksum.put(block, e.super.xattrChecksum(n, block))
	}
}
