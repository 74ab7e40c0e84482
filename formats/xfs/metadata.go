package xfs

import (
	"fmt"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/xfs/internal/layout"
)

// readMetadata fills p, and reports whether the log changed any of it. The checksum of such a block is out of
// date, since Linux computes it only as it writes the block in place.
func (v *fileSystem) readMetadata(p []byte, off int64) (isReplayed bool, err error) {
	if _, err = v.region.ReadAt(p, off); err != nil {
		return false, err
	}
	return v.log.Patch(p, off), nil
}

// block is checked metadata. Its data is shared, and must not be changed.
type block struct {
	kind *layout.Kind
	data []byte
}

// readBlock returns a block of one of the kinds, which a directory may keep in several pieces. It is cached once
// its checksum has been found right. Errors name its user.
func (v *fileSystem) readBlock(user fmt.Stringer, pieces []disk.Range, kinds ...*layout.Kind) (block, error) {
	off, size := pieces[0].Offset, 0
	for _, piece := range pieces {
		size += int(piece.Length)
	}
	damaged := func(problem string) error {
		return layout.Damaged(user, fmt.Sprintf("its %s at byte %d %s", kinds[0].Name, off, problem))
	}
	data, err := v.region.Decompressed(off, size, func(data []byte) error {
		isReplayed, rest := false, data
		for _, piece := range pieces {
			changed, err := v.readMetadata(rest[:piece.Length], piece.Offset)
			if err != nil {
				return err
			}
			isReplayed, rest = isReplayed || changed, rest[piece.Length:]
		}
		if kind := v.kindOf(data, kinds); kind == nil {
			return damaged("has no signature")
		} else if !isReplayed && !v.super.IsIntact(kind, data) {
			return damaged("has a wrong checksum")
		}
		return nil
	})
	if err != nil {
		return block{}, err
	}
	kind := v.kindOf(data, kinds)
	if kind == nil || !v.super.Belongs(kind, data, off) {
		return block{}, damaged("belongs elsewhere")
	}
	return block{kind, data}, nil
}

func (v *fileSystem) kindOf(data []byte, kinds []*layout.Kind) *layout.Kind {
	for _, kind := range kinds {
		if v.super.Is(kind, data) {
			return kind
		}
	}
	return nil
}

// treeBlock returns a block of an extent or inode B-tree.
func (v *fileSystem) treeBlock(user fmt.Stringer, at layout.FSBlock, kind *layout.Kind) ([]byte, error) {
	off, ok := v.super.Offset(at, 1)
	if !ok {
		return nil, layout.Damaged(user, "its "+kind.Name+" lies outside the volume")
	}
	b, err := v.readBlock(user, []disk.Range{{Offset: off, Length: int64(v.super.BlockSize)}}, kind)
	return b.data, err
}

// groupHeader returns one of the sectors that start an allocation group.
func (v *fileSystem) groupHeader(g layout.Group, sector int64, kind *layout.Kind) ([]byte, error) {
	size := int64(v.super.SectorSize)
	b, err := v.readBlock(g, []disk.Range{{Offset: v.super.GroupOffset(g) + sector*size, Length: size}}, kind)
	return b.data, err
}
