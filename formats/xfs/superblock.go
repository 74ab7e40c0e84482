package xfs

import (
	"github.com/imgnfs/imgnfs/formats/internal/damage"
	"github.com/imgnfs/imgnfs/formats/xfs/internal/layout"
	"github.com/imgnfs/imgnfs/volume"
)

// loadSuperblock falls back on a copy, if enough is left of the first to find one.
func (v *fileSystem) loadSuperblock() error {
	first := make([]byte, layout.BasicBlock)
	if _, err := v.region.ReadAt(first, 0); err != nil && !damage.IsOrMissing(err) {
		return err
	} else if string(first[:len(layout.SuperblockMagic)]) != layout.SuperblockMagic {
		return volume.ErrUnrecognised
	}
	var err error
	if v.super, err = v.readSuperblock(0); err == nil && v.super.InProgress != 0 {
		return layout.Damaged(v.super, "mkfs.xfs did not finish")
	} else if !damage.IsOrMissing(err) {
		return err
	}
	// mkfs.xfs gives the root's number only to some of the copies.
	damaged := layout.DecodeSuperblock(first)
	for _, g := range []layout.Group{1, damaged.GroupCount - 1, (damaged.GroupCount - 1) / 2} {
		off := int64(g) * int64(damaged.GroupBlocks) * int64(damaged.BlockSize)
		s, copyErr := v.readSuperblock(off)
		if copyErr != nil || s.GroupOffset(g) != off {
			continue
		}
		if _, hasRoot := s.InodeOffset(s.Root); hasRoot {
			v.super = s
			v.warn(volume.FromBackup, "its superblock is damaged, so the copy in "+g.String()+" is read")
			return nil
		}
	}
	return err
}

func (v *fileSystem) readSuperblock(off int64) (*layout.Superblock, error) {
	raw := make([]byte, layout.BasicBlock)
	if _, err := v.readMetadata(raw, off); err != nil {
		return nil, err
	}
	s := layout.DecodeSuperblock(raw)
	if err := s.CheckGeometry(); err != nil {
		return nil, err
	}
	raw = make([]byte, s.SectorSize)
	if isReplayed, err := v.readMetadata(raw, off); err != nil {
		return nil, err
	} else if !isReplayed && !s.IsIntact(layout.Super, raw) {
		return nil, layout.Damaged(s, "wrong checksum")
	}
	return s, s.CheckFeatures()
}
