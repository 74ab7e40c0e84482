package ext2

import (
	"math"
	"time"

	"github.com/imgnfs/imgnfs/volume"
)

// Attr returns a node's attributes.
func (v *fileSystem) Attr(node volume.Ref) (volume.Attr, error) {
	in, err := v.resolve(node)
	if err != nil {
		return volume.Attr{}, err
	}
	return v.describe(&in)
}

func (in *inode) attr(s *superblock) volume.Attr {
	uid, gid := in.owners()
	return volume.Attr{
		Ref:      in.ref(),
		FileID:   volume.FileID(in.number),
		Type:     in.kind,
		Xattrs:   in.xattrHints(s),
		Mode:     volume.Mode(iMode.in(in.raw)) & volume.ModeMask,
		Flags:    in.restrictions(),
		Links:    uint32(in.links()),
		UID:      uid,
		GID:      gid,
		Size:     in.size,
		Used:     in.used(s),
		Device:   in.device(),
		Accessed: in.time(iAtime, iAtimeExtra),
		Modified: in.time(iMtime, iMtimeExtra),
		Changed:  in.time(iCtime, iCtimeExtra),
	}
}

func (in *inode) owners() (volume.UID, volume.GID) {
	return volume.UID(iUID.in(in.raw)) | volume.UID(iUIDHigh.in(in.raw))<<16,
		volume.GID(iGID.in(in.raw)) | volume.GID(iGIDHigh.in(in.raw))<<16
}

func (in *inode) restrictions() (flags volume.Flags) {
	if has(in.flags, inodeImmutable) {
		flags |= volume.Immutable
	}
	if has(in.flags, inodeAppend) {
		flags |= volume.AppendOnly
	}
	return flags
}

func (in *inode) used(s *superblock) int64 {
	allocated := in.allocated(s)
	// tar and rsync take a file that uses nothing for one large hole.
	if allocated == 0 && in.size > 0 && has(in.flags, inodeInlineData) {
		return sectorSize
	}
	return allocated
}

// allocated is i_blocks in bytes.
func (in *inode) allocated(s *superblock) int64 {
	count, unit := int64(iBlocksLo.in(in.raw)), int64(sectorSize)
	if has(s.roCompat, roHugeFile) {
		count |= int64(iBlocksHigh.in(in.raw)) << 32
		if has(in.flags, inodeHugeFile) {
			unit = int64(s.blockSize)
			count = min(count, math.MaxInt64>>s.blockShift)
		}
	}
	return count * unit
}

func (in *inode) device() volume.Device {
	if in.kind != volume.BlockDevice && in.kind != volume.CharDevice {
		return volume.Device{}
	}
	if old := deviceOld.in(iBlock.in(in.raw)); old != 0 {
		return volume.Device{Major: old >> 8 & 0xFF, Minor: old & 0xFF}
	}
	// The minor number's low byte stays where it always was, below twelve bits of major number.
	wide := deviceNew.in(iBlock.in(in.raw))
	return volume.Device{Major: wide >> 8 & 0xFFF, Minor: wide&0xFF | wide>>20<<8}
}

// time decodes a signed count of seconds, and its extra word if the inode has room for one.
func (in *inode) time(base, extra le32) time.Time {
	seconds, nanoseconds := int64(int32(base.in(in.raw))), int64(0)
	if extra.end() <= in.fieldsEnd {
		more := extra.in(in.raw)
		seconds += int64(more&epochMask) << 32
		nanoseconds = min(int64(more>>epochBits), int64(time.Second-1))
	}
	return time.Unix(seconds, nanoseconds).UTC()
}
