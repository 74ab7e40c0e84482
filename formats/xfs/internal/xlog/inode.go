package xlog

import "github.com/imgnfs/imgnfs/formats/xfs/internal/layout"

// inodeFields are XFS_ILOG_*. Each fork has a bit for local data, for extents and for a root.
type inodeFields uint32

const (
	dataFields   inodeFields = 0x00E
	dataRoot     inodeFields = 0x008
	deviceField  inodeFields = 0x010
	attrFields   inodeFields = 0x1C0
	attrRoot     inodeFields = 0x100
	ownerChanges inodeFields = 0x600
)

// inodeFormat is struct xfs_inode_log_format as i386 packs it. Other machines pad it before Inode.
type inodeFormat struct {
	_      uint32
	Fields inodeFields
	_      uint32
	Inode  layout.InodeNumber
	Device uint32
	_      [12]byte
	// The buffer is the inode's cluster.
	Address        int64
	Blocks, Within int32
}

const paddedInodeFormatSize, inodeFormatPaddingAt = 56, 12

func (r *replay) applyInode(it item) error {
	if len(it.format) == paddedInodeFormatSize {
		it.format = append(it.format[:inodeFormatPaddingAt:inodeFormatPaddingAt], it.format[inodeFormatPaddingAt+4:]...)
	}
	var f inodeFormat
	if _, err := it.decode(&f); err != nil || !r.isWanted(buffer{f.Address, int64(f.Blocks)}) {
		return err
	}
	in := make(layout.Inode, r.super.InodeSize)
	if len(it.data) == 0 || f.Within < 0 || int64(f.Within)+int64(len(in)) > int64(f.Blocks)*blockSize {
		return errMalformedItem
	}
	off := f.Address*blockSize + int64(f.Within)
	// An inode that is damaged on the disk stays so, and fails only its own file.
	if err := r.read(in, off); err != nil || !in.HasMagic() {
		return err
	}
	if f.Fields&ownerChanges != 0 {
		r.Reowned[f.Inode] = true
	}
	core, ok := r.super.LoggedCore(it.data[0], it.order)
	if !ok {
		return errMalformedItem
	}
	if r.super.IsNewer(in, core, it.lsn) {
		return nil
	}
	if r.super.SetCore(in, core, it.lsn); !in.ForksFit() || !r.setForks(in, f, it.data[1:]) {
		return errMalformedItem
	}
	return r.write(in, off)
}

func (r *replay) setForks(in layout.Inode, f inodeFormat, regions [][]byte) bool {
	data, attrs := in.Forks()
	if f.Fields&deviceField != 0 {
		be.PutUint32(data.Area, f.Device)
	}
	for _, fork := range []struct {
		area         []byte
		fields, root inodeFields
	}{{data.Area, dataFields, dataRoot}, {attrs.Area, attrFields, attrRoot}} {
		switch {
		case f.Fields&fork.fields == 0:
			continue
		case len(regions) == 0:
			return false
		case f.Fields&fork.root != 0:
			if !r.super.SetExtentRoot(fork.area, regions[0]) {
				return false
			}
		default:
			// A region is padded, and so may be longer than the fork.
			copy(fork.area, regions[0])
		}
		regions = regions[1:]
	}
	return true
}

// creationFormat is struct xfs_icreate_log, which is big-endian on every machine.
type creationFormat struct {
	_                       uint32
	Group                   layout.Group
	Block, Count, InodeSize uint32
	Blocks, FirstGeneration uint32
}

// createInodes makes a chunk of free inodes, which version 5 does not log byte by byte.
func (r *replay) createInodes(it item) error {
	var f creationFormat
	s := r.super
	it.transaction = &transaction{order: be}
	if _, err := it.decode(&f); err != nil {
		return err
	}
	size := int64(f.Blocks) << s.BlockLog
	if !s.HasChecksums() || f.InodeSize != uint32(s.InodeSize) || f.Count > max(layout.InodesPerChunk, uint32(1)<<s.PerBlockLog) ||
		size != int64(f.Count)<<s.InodeLog || f.Block >= s.GroupBlocks {
		return errMalformedItem
	}
	if int64(f.Group) > r.region.Present()/s.GroupOffset(1) {
		return nil // The image is cut short.
	}
	start, cluster := s.GroupOffset(f.Group)+int64(f.Block)<<s.BlockLog, s.ClusterSize()
	first := layout.InodeNumber(s.BlockIn(f.Group, f.Block)) << s.PerBlockLog
	for within := int64(0); within < size; within += int64(s.InodeSize) {
		if !r.isWanted(buffer{(start + within - within%cluster) / blockSize, cluster / blockSize}) {
			continue
		}
		if err := r.write(s.FreeInode(first+layout.InodeNumber(within>>s.InodeLog), f.FirstGeneration), start+within); err != nil {
			return err
		}
	}
	return nil
}
