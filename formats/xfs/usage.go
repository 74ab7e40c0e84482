package xfs

import (
	"github.com/imgnfs/imgnfs/formats/internal/damage"
	"github.com/imgnfs/imgnfs/formats/xfs/internal/layout"
	"github.com/imgnfs/imgnfs/volume"
)

// counters are the superblock's totals.
type counters struct{ freeBlocks, inodes, freeInodes uint64 }

func (v *fileSystem) Usage() (volume.Usage, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.usage != nil {
		return *v.usage, nil
	}
	s := v.super
	c := counters{s.FreeBlocks, s.Inodes, s.FreeInodes}
	// The superblock's are right only after a clean unmount.
	if len(v.info.Conditions) > 0 {
		if summed, err := v.sumGroups(); err == nil {
			c = summed
		} else if !damage.IsOrMissing(err) {
			return volume.Usage{}, err
		}
	}
	total := s.DataBlocks
	if s.LogStart != 0 {
		total -= min(total, uint64(s.LogBlocks))
	}
	free := min(c.freeBlocks, total)
	// Inodes are made from free space, up to a share of the volume.
	nodes := c.inodes + free<<s.PerBlockLog
	if s.MaxInodePercent != 0 {
		nodes = min(nodes, s.DataBlocks*uint64(s.MaxInodePercent)/100<<s.PerBlockLog)
	}
	nodes = max(nodes, c.inodes)
	v.usage = &volume.Usage{
		TotalBytes: int64(total) << s.BlockLog, FreeBytes: int64(free) << s.BlockLog, AvailableBytes: int64(free) << s.BlockLog,
		TotalNodes: nodes, FreeNodes: nodes - c.inodes + min(c.freeInodes, c.inodes),
	}
	return *v.usage, nil
}

func (v *fileSystem) sumGroups() (c counters, err error) {
	for g := range v.super.GroupCount {
		space, err := v.groupHeader(g, layout.AGFSector, layout.AGF)
		if err != nil {
			return c, err
		}
		inodes, err := v.groupHeader(g, layout.AGISector, layout.AGI)
		if err != nil {
			return c, err
		}
		all, free := layout.InodeHeader(inodes).Counts()
		c.freeBlocks += layout.SpaceHeader(space).FreeBlocks()
		c.inodes, c.freeInodes = c.inodes+uint64(all), c.freeInodes+uint64(free)
	}
	return c, nil
}
