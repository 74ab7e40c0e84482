package xfs

import (
	"encoding/binary"
	"fmt"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/xfs/internal/layout"
)

var be = binary.BigEndian

// fork maps the blocks of an inode's data or of its attributes.
type fork struct {
	layout.Fork
	volume *fileSystem
	owner  *inode
}

// extents visits in order those that end after a block, until visit returns false.
func (f *fork) extents(from int64, visit func(layout.Extent) bool) error {
	var root layout.TreeNode
	ok := false
	switch f.Format {
	case layout.FormatExtents:
		root.Records, ok = layout.NewRecords(f.Area, f.Extents, layout.ExtentSize)
	case layout.FormatTree:
		root, ok = layout.ExtentRoot(f.Area)
	}
	if !ok {
		return f.owner.damaged("its extents have an impossible format or count")
	}
	_, err := f.walk(root, &extentCursor{from: from}, visit)
	return err
}

// extentCursor bounds a walk: levels must fall and extents must rise, so no leaf is visited twice.
type extentCursor struct{ from, reached int64 }

func (f *fork) walk(node layout.TreeNode, c *extentCursor, visit func(layout.Extent) bool) (more bool, err error) {
	records := node.Records
	if node.Level == 0 {
		first := records.Search(func(record []byte) bool { return layout.DecodeExtent(record).First > c.from })
		for i := max(first-1, 0); i < records.Len(); i++ {
			e := layout.DecodeExtent(records.At(i))
			if e.Count == 0 || e.First < c.reached {
				return false, f.owner.damaged("its extents are empty or overlap")
			}
			if c.reached = e.End(); e.End() > c.from && !visit(e) {
				return false, nil
			}
		}
		return true, nil
	}
	first := records.Search(func(key []byte) bool { return be.Uint64(key) > uint64(c.from) })
	for i := max(first-1, 0); i < records.Len(); i++ {
		child, err := f.child(node, i)
		if err != nil {
			return false, err
		}
		if more, err := f.walk(child, c, visit); !more {
			return false, err
		}
	}
	return true, nil
}

func (f *fork) child(parent layout.TreeNode, i int) (layout.TreeNode, error) {
	v := f.volume
	data, err := v.treeBlock(f.owner, parent.ExtentChild(i), layout.ExtentTree)
	if err != nil {
		return layout.TreeNode{}, err
	}
	node, ok := v.super.ExtentNode(data)
	if !ok || node.Level != parent.Level-1 {
		return node, f.owner.damaged("its extent B-tree has an impossible level or count")
	}
	if !v.super.IsOwnedBy(layout.ExtentTree, data, f.owner.number()) && !v.log.Reowned[f.owner.number()] {
		return node, f.owner.damaged("its extent B-tree belongs to another inode")
	}
	return node, nil
}

// next returns the part of an extent that starts at a block or after it. Its count is zero if there is none.
func (f *fork) next(from int64) (found layout.Extent, err error) {
	err = f.extents(from, func(e layout.Extent) bool {
		found = e.Within(from, e.End())
		return false
	})
	return found, err
}

// offset is where an extent starts on the disk.
func (f *fork) offset(e layout.Extent) (int64, error) {
	off, ok := f.volume.super.Offset(e.Start, e.Count)
	if !ok {
		return 0, f.owner.damaged("an extent lies outside the volume")
	}
	return off, nil
}

// block reads count of the fork's blocks as one piece of metadata.
func (f *fork) block(first, count int64, kinds ...*layout.Kind) (block, error) {
	pieces := make([]disk.Range, 0, 1)
	for at, end := first, first+count; at < end; {
		e, err := f.next(at)
		if err != nil {
			return block{}, err
		}
		if e.Count == 0 || e.First != at || e.Unwritten {
			return block{}, f.owner.damaged(fmt.Sprintf("its %s %d is missing", kinds[0].Name, first))
		}
		e = e.Within(at, end)
		off, err := f.offset(e)
		if err != nil {
			return block{}, err
		}
		pieces, at = append(pieces, disk.Range{Offset: off, Length: e.Count << f.volume.super.BlockLog}), e.End()
	}
	b, err := f.volume.readBlock(f.owner, pieces, kinds...)
	if err == nil && !f.volume.super.IsOwnedBy(b.kind, b.data, f.owner.number()) {
		err = f.owner.damaged(fmt.Sprintf("its %s %d belongs to another inode", b.kind.Name, first))
	}
	return b, err
}

// appendRemote adds to a link's target or an attribute's value, of size bytes in all, what some blocks hold of it.
func (f *fork) appendRemote(value []byte, size int, first, count int64, kind *layout.Kind) ([]byte, error) {
	b, err := f.block(first, count, kind)
	if err != nil {
		return nil, err
	}
	part := b.data[f.volume.super.HeaderSize(kind):]
	part = part[:min(len(part), size-len(value))]
	if f.volume.super.HasChecksums() && !layout.RemoteHeader(b.data).Holds(len(value), len(part)) {
		return nil, f.owner.damaged(fmt.Sprintf("its %s %d holds another part", kind.Name, first))
	}
	return append(value, part...), nil
}
