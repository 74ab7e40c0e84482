package squashfs

import (
	"cmp"

	"github.com/imgnfs/imgnfs/volume"
)

// piece is the part of a range that one block holds.
type piece struct {
	// offset and length are within the file.
	offset, length int64
	// The block is stored at some byte. It expands to at most limit bytes, and the piece starts skip bytes in.
	at          int64
	word        blockWord
	skip, limit int64
}

func (v *fileSystem) fileOf(ref volume.Ref, off int64) (inode, error) {
	n, err := v.inodeOf(ref)
	switch {
	case err != nil:
	case n.Type == volume.Directory:
		err = volume.ErrIsDir
	case n.Type != volume.Regular || off < 0:
		err = volume.ErrInvalid
	}
	return n, err
}

// pieces visits the part of a range that lies within a file.
func (v *fileSystem) pieces(file *inode, off, length int64, visit func(piece) bool) error {
	if off >= file.Size {
		return nil
	}
	size, end, inBlocks := int64(v.super.BlockSize), off+min(length, file.Size-off), file.Size
	if file.fragment != absent {
		inBlocks -= file.Size % size
	}
	if off < min(end, inBlocks) {
		for list := v.blockListAt(file, off/size); off < min(end, inBlocks); {
			p := piece{offset: off, skip: off % size}
			p.limit = min(size, file.Size-(off-p.skip))
			p.length = min(end-off, p.limit-p.skip)
			if p.at, p.word = list.next(); list.err != nil || !visit(p) {
				return list.err
			}
			off += p.length
		}
	}
	if off >= end {
		return nil
	}
	if file.fragment >= v.super.Fragments {
		return damaged(file.name(), "its fragment is not in the table")
	}
	c := v.element(v.super.FragmentTable, file.fragment, fragmentSize)
	p := piece{offset: off, length: end - off, at: int64(c.uint64()), word: blockWord(c.uint32()), skip: int64(file.fragmentOffset) + off - inBlocks, limit: size}
	if c.err != nil {
		return c.err
	}
	if p.word.length() == 0 {
		return damaged(file.name(), "its fragment is empty")
	}
	visit(p)
	return nil
}

// extent tells how a piece is kept, and checks one that can be read straight from the disk.
func (v *fileSystem) extent(p piece) (volume.Extent, error) {
	e := volume.Extent{Kind: volume.Inline, Offset: p.offset, Length: p.length}
	switch {
	case p.word.length() == 0:
		e.Kind = volume.Hole
	case p.word&blockIsRaw == 0:
	case p.skip+p.length > p.word.length() || p.word.length() > p.limit || p.at < 0 || p.at > int64(v.super.BytesUsed)-p.word.length():
		return e, damagedBlock(p.at, "it has the wrong length, or lies outside the volume")
	default:
		e.Kind, e.DiskOffset = volume.Stored, p.at+p.skip
	}
	return e, nil
}

func (v *fileSystem) readPiece(into []byte, p piece) error {
	switch e, err := v.extent(p); {
	case err != nil:
		return err
	case e.Kind == volume.Hole:
		clear(into)
		return nil
	case e.Kind == volume.Stored:
		return v.readStored(into, e.DiskOffset)
	}
	data, err := v.dataBlock(p.at, p.word, int(p.limit))
	if err != nil {
		return err
	}
	if p.skip+p.length > int64(len(data)) {
		return damagedBlock(p.at, "it expands to too little")
	}
	copy(into, data[p.skip:])
	return nil
}

func (v *fileSystem) Read(ref volume.Ref, into []byte, off int64) (int, volume.Attr, error) {
	file, err := v.fileOf(ref, off)
	if err != nil {
		return 0, volume.Attr{}, err
	}
	var n int
	var failure error
	err = v.pieces(&file, off, int64(len(into)), func(p piece) bool {
		failure = v.readPiece(into[n:][:p.length], p)
		n += int(p.length)
		return failure == nil
	})
	if err = cmp.Or(err, failure); err != nil {
		return 0, volume.Attr{}, err
	}
	return n, file.Attr, nil
}

func (v *fileSystem) Map(ref volume.Ref, off, length int64, visit func(volume.Extent) bool) error {
	file, err := v.fileOf(ref, off)
	if err != nil {
		return err
	}
	var run volume.Extent
	var failure error
	more := true
	err = v.pieces(&file, off, max(length, 0), func(p piece) bool {
		var e volume.Extent
		switch e, failure = v.extent(p); {
		case failure != nil:
			return false
		case run.Length == 0:
			run = e
		case e.Kind == run.Kind && (e.Kind != volume.Stored || e.DiskOffset == run.DiskOffset+run.Length):
			run.Length += e.Length
		default:
			more, run = visit(run), e
		}
		return more
	})
	if more && run.Length > 0 {
		visit(run)
	}
	return cmp.Or(err, failure)
}
