package ext2

import (
	"errors"
	"fmt"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/probe"
	"github.com/imgnfs/imgnfs/volume"
)

// maxBlocksPerGroup keeps a group's counts within 16 bits, as mke2fs does.
const maxBlocksPerGroup = 1<<16 - 8

// openByBackup stands in for a superblock that gave an error, which it returns if it cannot. It
// looks where mke2fs puts the first backup by default, for each size of block.
func openByBackup(region *disk.Region, primary error) (*fileSystem, error) {
	detail := primary.Error()
	if errors.Is(primary, volume.ErrUnrecognised) {
		// Another format leaves the backups of the ext volume that it replaced.
		if probe.Name(region) != "" {
			return nil, primary
		}
		detail = "its superblock is missing"
	} else if _, corrupt := errors.AsType[*volume.CorruptError](primary); !corrupt {
		return nil, primary
	}
	for shift := uint(minBlockShift); shift <= maxBlockShift; shift++ {
		place := min(8<<shift, blockNumber(maxBlocksPerGroup)) + superblockOffset>>shift
		super, err := readSuperblock(region, int64(place)<<shift)
		if err != nil || super.blockShift != shift || super.groupSpan(1).start != place || sBlockGroupNr.in(super.raw) > 1 {
			continue
		}
		v := newFileSystem(region, super)
		// A backup's state is that of the day on which it was written.
		v.dropConditions(volume.Dirty, volume.Damaged, volume.NeedsRecovery, volume.Unfinished)
		v.addCondition(volume.Damaged, detail)
		v.addCondition(volume.FromBackup, fmt.Sprintf("it is read through the backup superblock in block %d, without its journal", place))
		// Only the primary descriptors are current. If they are gone too, so is the volume.
		if v.readRoot() == nil {
			return v, nil
		}
	}
	return nil, primary
}
