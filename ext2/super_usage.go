package ext2

import "github.com/imgnfs/imgnfs/volume"

// Usage sums the group descriptors, because Linux updates the superblock's counts only now and
// then. The total includes metadata, as dumpe2fs's does.
func (v *fileSystem) Usage() (volume.Usage, error) {
	if known := v.usage.Load(); known != nil {
		return *known, nil
	}
	s := &v.super
	usage := volume.Usage{TotalBytes: s.bytes(s.blocks), TotalNodes: uint64(s.inodes)}
	// A group that cannot be read counts as full: some clients will not mount without an answer.
	for n, lost := groupNumber(0), 0; n < s.groups && lost < maxLosses; n++ {
		g, err := v.group(n)
		if err != nil {
			if !isLoss(err) {
				return volume.Usage{}, err
			}
			v.findings.note(err)
			lost++
			continue
		}
		free := int64(min(bgFreeBlocksCount.in(g.raw), s.clustersPerGroup)) << s.clusterShift
		usage.FreeBytes += min(free, usage.TotalBytes-usage.FreeBytes)
		usage.FreeNodes += uint64(min(bgFreeInodesCount.in(g.raw), s.inodesPerGroup))
	}
	usage.AvailableBytes = max(0, usage.FreeBytes-s.bytes(s.reservedBlocks))
	v.usage.Store(&usage)
	return usage, nil
}
