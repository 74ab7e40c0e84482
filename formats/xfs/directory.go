package xfs

import (
	"bytes"

	"github.com/imgnfs/imgnfs/formats/xfs/internal/layout"
	"github.com/imgnfs/imgnfs/volume"
)

// afterDots is the cookie that ".." gives. Every other entry has a position from there on, and gives one more than
// that: its offset in the directory's data in units of 8 bytes, or in a short directory its place in the list.
const afterDots = 2

// shortDirectory is one that lies within its inode.
type shortDirectory struct {
	parent  layout.InodeNumber
	entries []layout.DirEntry
}

func (v *fileSystem) decodeShortDirectory(in *inode) *shortDirectory {
	if in.attr.Size <= int64(len(in.data.Area)) {
		if parent, entries, ok := v.super.ShortDirectory(in.data.Area[:in.attr.Size]); ok {
			return &shortDirectory{parent, entries}
		}
	}
	return nil
}

func (v *fileSystem) directory(ref volume.Ref) (*inode, error) {
	in, err := v.resolve(ref)
	switch {
	case err != nil:
		return nil, err
	case in.attr.Type != volume.Directory:
		return nil, volume.ErrNotDir
	case in.data.Format == layout.FormatLocal && in.short == nil:
		return nil, in.damaged("its entries do not add up to its size")
	}
	return in, nil
}

// dirBlockLog is for bytes.
func (v *fileSystem) dirBlockLog() uint8 { return v.super.BlockLog + v.super.DirBlockLog }

// dataBlock returns a directory block's header and entries, and its index if it is the directory's only block.
func (v *fileSystem) dataBlock(dir *inode, number int64) (b block, index layout.Records, err error) {
	b, err = dir.data.block(number<<v.super.DirBlockLog, 1<<v.super.DirBlockLog, layout.DirData, layout.DirBlock)
	if err == nil && b.kind == layout.DirBlock {
		var ok bool
		if b.data, index, ok = v.super.SplitDirBlock(b.data); !ok {
			err = dir.damaged("its index has an impossible count")
		}
	}
	return b, index, err
}

// scanDirectory visits the stored entries from a position on, until visit returns false.
func (v *fileSystem) scanDirectory(dir *inode, from volume.Cookie, visit func(layout.DirEntry, volume.Cookie) bool) error {
	if dir.short != nil {
		for i, e := range dir.short.entries {
			if at := volume.Cookie(afterDots + i); at >= from && !visit(e, at) {
				break
			}
		}
		return nil
	}
	shift := v.dirBlockLog()
	end := min(dir.attr.Size, layout.DirIndexOffset) >> shift
	// Extents that overlap on the disk could make a small image seem to hold billions of entries.
	left := v.region.Size() >> shift
	for number := int64(min(from, layout.DirIndexOffset/layout.DirAlign)) * layout.DirAlign >> shift; number < end; number++ {
		// Emptied blocks leave holes, but the first has the dots.
		if number > 0 {
			e, err := dir.data.next(number << v.super.DirBlockLog)
			if number = e.First >> v.super.DirBlockLog; err != nil || e.Count == 0 || number >= end {
				return err
			}
		}
		if left--; left < 0 {
			return dir.damaged("it has more blocks than the volume")
		}
		b, _, err := v.dataBlock(dir, number)
		if err != nil {
			return err
		}
		for within := v.super.HeaderSize(b.kind); within < len(b.data); {
			e, size, ok := v.super.DataEntry(b.data[within:])
			if !ok {
				return dir.damaged("an entry has an impossible length")
			}
			if at := volume.Cookie(number<<shift+int64(within)) / layout.DirAlign; e.Name != nil && at >= from && !visit(e, at) {
				return nil
			}
			within += size
		}
	}
	return nil
}

// parent reads "..", which follows "." at the start of the data.
func (v *fileSystem) parent(dir *inode) (n layout.InodeNumber, err error) {
	switch {
	case dir.number() == v.super.Root:
		return v.super.Root, nil
	case dir.short != nil:
		return dir.short.parent, nil
	}
	err = v.scanDirectory(dir, 0, func(e layout.DirEntry, _ volume.Cookie) bool {
		if string(e.Name) == ".." {
			n = e.Inode
		}
		return string(e.Name) == "."
	})
	if err == nil && n == 0 {
		err = dir.damaged("it has no parent")
	}
	return n, err
}

func (v *fileSystem) List(ref volume.Ref, from volume.Cookie, detail volume.Detail, visit func(*volume.Entry) bool) error {
	dir, err := v.directory(ref)
	if err != nil {
		return err
	}
	var entry volume.Entry
	emit := func(name string, n layout.InodeNumber, at volume.Cookie) bool {
		entry = volume.Entry{Name: name, FileID: volume.FileID(n), Next: at + 1}
		if detail == volume.WithAttrs {
			entry.Attr, entry.AttrErr = v.attrOf(n)
		}
		return visit(&entry)
	}
	if from == 0 && !emit(".", dir.number(), 0) {
		return nil
	}
	if from < afterDots {
		if parent, err := v.parent(dir); err != nil || !emit("..", parent, 1) {
			return err
		}
	}
	var nameErr error
	err = v.scanDirectory(dir, from, func(e layout.DirEntry, at volume.Cookie) bool {
		if len(e.Name) == 0 || bytes.IndexByte(e.Name, '/') >= 0 || bytes.IndexByte(e.Name, 0) >= 0 {
			nameErr = dir.damaged("an entry has an impossible name")
			return false
		}
		return string(e.Name) == "." || string(e.Name) == ".." || emit(string(e.Name), e.Inode, at)
	})
	if err != nil {
		return err
	}
	return nameErr
}
