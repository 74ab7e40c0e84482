package xfs

import (
	"errors"
	"fmt"
	"slices"

	"github.com/imgnfs/imgnfs/formats/internal/damage"
	"github.com/imgnfs/imgnfs/formats/xfs/internal/layout"
	"github.com/imgnfs/imgnfs/formats/xfs/internal/xlog"
	"github.com/imgnfs/imgnfs/volume"
)

// replayLog fails only if the image cannot be read, or the log turns on a feature that is unknown. A log that cannot
// be replayed in full is left out, with a warning.
func (v *fileSystem) replayLog() error {
	const mayBeStale = "recent changes may be missing, and files may seem damaged"
	if v.super.LogStart == 0 {
		v.warn(volume.NeedsRecovery, "its log is on another device, so unless it was unmounted cleanly, "+mayBeStale)
		return nil
	}
	recovery, err := xlog.Replay(v.region, v.super)
	if damage.IsOrMissing(err) || errors.As(err, new(*volume.UnsupportedError)) {
		v.warn(volume.NeedsRecovery, fmt.Sprintf("its log cannot be replayed, so %s (%v)", mayBeStale, err))
		return nil
	} else if recovery == nil {
		return err
	}
	v.log = *recovery
	// The volume may have grown, as a cloud image does at its first boot.
	if isFromBackup := len(v.info.Conditions) > 0; !isFromBackup {
		if grown, err := v.readSuperblock(0); err == nil {
			v.super = grown
		} else if !damage.IsOrMissing(err) {
			return err
		}
	}
	v.warn(volume.NeedsRecovery, "it was not unmounted cleanly, so its log is replayed, in memory only")
	if files := v.log.Interrupted; len(files) > 0 {
		const maxNamed = 8
		v.warn(volume.NeedsRecovery, fmt.Sprintf("a change to the contents or attributes of some files is half made, and only Linux can finish it: inodes %d",
			files[:min(len(files), maxNamed)]))
	}
	return nil
}

// applyRemaps gives a file the extents that the log promised it. They replace its fork, as one plain list.
func (in *inode) applyRemaps(remaps []xlog.Remap, blockLog uint8) error {
	var extents []layout.Extent
	if err := in.data.extents(0, func(e layout.Extent) bool { extents = append(extents, e); return true }); err != nil {
		return err
	}
	for _, remap := range remaps {
		var before, after []layout.Extent
		for _, e := range extents {
			if part := e.Within(0, remap.First); part.Count > 0 {
				before = append(before, part)
			}
			if part := e.Within(remap.End(), e.End()); part.Count > 0 {
				after = append(after, part)
			}
			in.attr.Used -= max(e.Within(remap.First, remap.End()).Count, 0) << blockLog
		}
		if !remap.Unmaps {
			before = append(before, remap.Extent)
			in.attr.Used += remap.Count << blockLog
		}
		extents = slices.Concat(before, after)
	}
	in.data.Fork = layout.Fork{Format: layout.FormatExtents, Extents: uint64(len(extents))}
	for _, e := range extents {
		in.data.Area = e.Append(in.data.Area)
	}
	return nil
}
