package squashfs

import (
	"github.com/imgnfs/imgnfs/formats/internal/cookie"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	// dotsSize is what a directory's size counts for "." and "..", which are not stored.
	dotsSize      = 3
	runHeaderSize = 12
	entrySize     = 8
)

// position is where a scan of a directory stands. Entries come in runs, whose inodes share a block.
type position struct {
	place
	// left counts the bytes to the scan's end, and leftInRun the entries to the next header.
	left       int64
	leftInRun  uint32
	inodeBlock uint32
	baseNumber inodeNumber
}

type entry struct {
	// name is part of a cached block.
	name   []byte
	inode  reference
	number inodeNumber
	kind   inodeType
}

func (v *fileSystem) directoryOf(ref volume.Ref) (inode, error) {
	n, err := v.inodeOf(ref)
	if err == nil && n.Type != volume.Directory {
		err = volume.ErrNotDir
	}
	return n, err
}

func (v *fileSystem) startOf(dir *inode) position {
	return position{place: dir.listing.in(v.super.DirectoryTable), left: dir.Size - dotsSize}
}

// scan gives each entry with the position from which it is read again.
func (v *fileSystem) scan(dir *inode, at position, visit func(position, entry) bool) error {
	for c := v.cursorAt(at.place); at.left > 0; {
		before := at
		if at.leftInRun == 0 {
			count := c.uint32()
			at.leftInRun, at.inodeBlock, at.baseNumber, at.left = count+1, c.uint32(), inodeNumber(c.uint32()), at.left-runHeaderSize
			if count >= maxRun {
				return damaged(dir.name(), "a run of its entries is too long")
			}
		}
		e := entry{inode: newReference(at.inodeBlock, c.uint16()), number: at.baseNumber + inodeNumber(int16(c.uint16())), kind: inodeType(c.uint16())}
		if e.name = c.counted(uint32(c.uint16()), 1, maxNameLength); c.err != nil {
			return c.err
		}
		at.place, at.left, at.leftInRun = c.place, at.left-entrySize-int64(len(e.name)), at.leftInRun-1
		if at.left < 0 {
			return damaged(dir.name(), "an entry runs past its end")
		}
		if !visit(before, e) {
			break
		}
	}
	return nil
}

// skipOthers passes the entries of one block that are not a name's, several times as fast as a scan. It leaves to
// that whatever is damaged, or reaches into the next block.
func (v *fileSystem) skipOthers(at position, name string) position {
	if at.left <= 0 {
		return at
	}
	c := v.cursorAt(at.place)
	data := c.available()
	at.place = c.place
	for len(data) >= runHeaderSize+entrySize {
		next, header := at, 0
		if at.leftInRun == 0 {
			if le.Uint32(data) >= maxRun {
				break
			}
			next.leftInRun, next.inodeBlock, next.baseNumber = le.Uint32(data)+1, le.Uint32(data[4:]), inodeNumber(le.Uint32(data[8:]))
			header = runHeaderSize
		}
		length := int(le.Uint16(data[header+entrySize-2:])) + 1
		size := header + entrySize + length
		if length > maxNameLength || size > len(data) || int64(size) > at.left || string(data[size-length:size]) == name {
			break
		}
		next.offset, next.left, next.leftInRun = at.offset+size, at.left-int64(size), next.leftInRun-1
		at, data = next, data[size:]
	}
	return at
}

// narrow returns the part of a directory in which its index says that a name would be. The index has the first
// name in each block.
func (v *fileSystem) narrow(dir *inode, name string) (position, error) {
	whole := v.startOf(dir)
	part, start, c := whole, int64(0), v.cursorAt(dir.tail)
	for range dir.indexEntries {
		offset, block := int64(c.uint32()), c.uint32()
		first := c.counted(c.uint32(), 1, maxNameLength)
		switch {
		case c.err != nil:
			return part, c.err
		case offset < start || offset > whole.left:
			return part, damaged(dir.name(), "its index is out of order")
		case string(first) > name:
			part.left = offset - start
			return part, nil
		}
		part.place = newReference(block, uint16((int64(whole.offset)+offset)%metadataSize)).in(v.super.DirectoryTable)
		part.left, start = whole.left-offset, offset
	}
	return part, nil
}

// inodeAt makes sure that an entry leads to the inode that it means.
func (v *fileSystem) inodeAt(e entry) (inode, error) {
	n, err := v.readInode(e.inode)
	if err == nil && n.FileID != volume.FileID(e.number) {
		return inode{}, damaged(n.name(), "a directory takes it for inode %d", e.number)
	}
	return n, err
}

func (v *fileSystem) Lookup(ref volume.Ref, name string) (volume.Attr, error) {
	dir, err := v.directoryOf(ref)
	switch {
	case err != nil:
		return volume.Attr{}, err
	case len(name) > maxNameLength:
		return volume.Attr{}, volume.ErrNameTooLong
	case name == ".":
		return dir.Attr, nil
	case name == "..":
		parent, err := v.parentOf(&dir)
		return parent.Attr, err
	}
	start, err := v.narrow(&dir, name)
	if err != nil {
		return volume.Attr{}, err
	}
	var found entry
	err = v.scan(&dir, v.skipOthers(start, name), func(_ position, e entry) bool {
		if string(e.name) == name {
			found = e
		}
		return found.name == nil
	})
	if err != nil {
		return volume.Attr{}, err
	} else if found.name == nil {
		return volume.Attr{}, volume.ErrNotExist
	}
	n, err := v.inodeAt(found)
	if n.Type == volume.Directory {
		v.parents.remember(&dir)
	}
	return n.Attr, err
}

func (v *fileSystem) List(ref volume.Ref, from volume.Cookie, detail volume.Detail, visit func(*volume.Entry) bool) error {
	dir, err := v.directoryOf(ref)
	if err != nil {
		return err
	}
	parent, err := v.parentOf(&dir)
	if err != nil {
		return err
	}
	v.parents.remember(&dir)
	var current entry
	return v.cookies.List(cookie.Directory[position]{
		Self: dir.Attr, Parent: parent.Attr,
		Scan: func(resume *position, yield func(position) bool) error {
			start := v.startOf(&dir)
			if resume != nil {
				start = *resume
			}
			return v.scan(&dir, start, func(at position, e entry) bool {
				current = e
				return yield(at)
			})
		},
		Describe: func(_ position, listed *volume.Entry) {
			listed.Name, listed.FileID = string(current.name), volume.FileID(current.number)
			if detail == volume.WithAttrs {
				n, err := v.inodeAt(current)
				listed.Attr, listed.AttrErr = n.Attr, err
			}
		},
	}, from, visit)
}
