package ext2

import (
	"errors"
	"fmt"

	"github.com/imgnfs/imgnfs/ext2/internal/crc"
	"github.com/imgnfs/imgnfs/volume"
)

// inode is a view of an inode in its cached block.
type inode struct {
	number inodeNumber
	raw    []byte
	// position is the offset of raw in the volume.
	position int64

	// The rest is set by decode.
	kind  volume.Type
	flags inodeFlags
	size  int64
	// fieldsEnd is where the fixed fields stop and extended attributes may start.
	fieldsEnd int
	// seed starts the checksums of the inode and of the blocks that belong to it.
	seed crc.Sum32
}

var inodeTypes = [16]volume.Type{
	modeFIFO:        volume.FIFO,
	modeCharDevice:  volume.CharDevice,
	modeDirectory:   volume.Directory,
	modeBlockDevice: volume.BlockDevice,
	modeRegular:     volume.Regular,
	modeSymlink:     volume.Symlink,
	modeSocket:      volume.Socket,
}

func (n inodeNumber) damage(problem string) error {
	return &volume.CorruptError{Structure: fmt.Sprintf("inode %d", n), Problem: problem}
}

// damageIn reports damage in a structure that belongs to the inode.
func (n inodeNumber) damageIn(part, problem string) error {
	return &volume.CorruptError{Structure: fmt.Sprintf("%s of inode %d", part, n), Problem: problem}
}

func (in *inode) ref() volume.Ref {
	return volume.Ref{ID: volume.NodeID(in.number), Generation: volume.Generation(iGeneration.in(in.raw))}
}

// resolve reads the inode that a Ref names.
func (v *fileSystem) resolve(ref volume.Ref) (inode, error) {
	if ref.ID > volume.NodeID(v.super.inodes) {
		return inode{}, volume.ErrStale
	}
	in, err := v.locate(inodeNumber(ref.ID))
	if err != nil {
		return inode{}, err
	}
	// Before the checksum, so that a made-up Ref is stale even where it meets a damaged inode.
	if in.ref() != ref {
		return inode{}, volume.ErrStale
	}
	err = in.decode(&v.super)
	return in, err
}

// inode reads an inode of any generation. It fails with ErrStale unless users' files include it.
func (v *fileSystem) inode(n inodeNumber) (inode, error) {
	in, err := v.locate(n)
	if err == nil {
		err = in.decode(&v.super)
	}
	return in, err
}

func (v *fileSystem) locate(n inodeNumber) (inode, error) { return v.locateNear(new(group), n) }

// locateNear is locate for many inodes in a row, with no change between. It keeps the last one's group in g.
func (v *fileSystem) locateNear(g *group, n inodeNumber) (inode, error) {
	s := &v.super
	if n > s.inodes || s.isReserved(n) {
		return inode{}, volume.ErrStale
	}
	number, index := s.groupOfInode(n)
	if g.raw == nil || g.number != number {
		var err error
		if *g, err = v.group(number); err != nil {
			return inode{}, err
		}
	}
	switch allocated, err := v.inodeAllocated(g, index); {
	case err != nil:
		return inode{}, err
	case !allocated:
		return v.locateUnallocated(g, index)
	}
	return v.slot(g, index)
}

// locateUnallocated is locate for an inode that its group takes to be free. Without a journal, Linux's fsync
// writes a new inode and its name but not that record, so a card that was pulled may have such files.
func (v *fileSystem) locateUnallocated(g *group, index uint32) (inode, error) {
	s := &v.super
	// Only a checksum tells an inode from what the unused part of a table held before.
	if s.isClean() || index >= g.initialisedInodes && !s.inodeChecksums() {
		return inode{}, volume.ErrStale
	}
	in, err := v.slot(g, index)
	if err != nil && !isLoss(err) {
		return inode{}, err
	}
	if err != nil || in.decode(s) != nil || iDtime.in(in.raw) != 0 {
		return inode{}, volume.ErrStale
	}
	v.findings.note(in.number.damage("it is in use, and its group takes it to be free"))
	return in, nil
}

// slot reads a place in a group's table of inodes, whatever it holds.
func (v *fileSystem) slot(g *group, index uint32) (inode, error) {
	s := &v.super
	position := s.bytes(g.inodeTable) + int64(index)*int64(s.inodeSize)
	block, err := v.block(blockNumber(position >> s.blockShift))
	if err != nil {
		return inode{}, err
	}
	n := inodeNumber(uint32(g.number)*s.inodesPerGroup + index + 1)
	return inode{number: n, raw: block[position&int64(s.blockSize-1):][:s.inodeSize], position: position}, nil
}

// systemFile reads one of the file system's own inodes, such as the journal's. It leaves the bitmap out,
// which need not match its checksum before the journal is replayed.
func (v *fileSystem) systemFile(n inodeNumber) (blockMap, error) {
	if n == 0 || n > v.super.inodes {
		return blockMap{}, badSuperblock("it names inode %d, which does not exist", n)
	}
	number, index := v.super.groupOfInode(n)
	g, err := v.group(number)
	if err != nil {
		return blockMap{}, err
	}
	in, err := v.slot(&g, index)
	if err == nil {
		err = in.decode(&v.super)
	}
	if errors.Is(err, volume.ErrStale) || err == nil && (in.kind != volume.Regular || has(in.flags, inodeInlineData)) {
		err = n.damage("it is not the file that the superblock needs")
	}
	return blockMap{volume: v, inode: in}, err
}

// isReserved reports whether an inode is the file system's own. Some have ordinary numbers.
func (s *superblock) isReserved(n inodeNumber) bool {
	if n < s.firstInode {
		return n != rootInode
	}
	is := func(field le32) bool { return inodeNumber(field.in(s.raw)) == n }
	return has(s.roCompat, roQuota) && (is(sUsrQuotaInum) || is(sGrpQuotaInum) || is(sPrjQuotaInum)) ||
		has(s.compat, compatOrphanFile) && is(sOrphanFileInum)
}

// decode fails with ErrStale for an inode that no directory should name.
func (in *inode) decode(s *superblock) error {
	if err := in.verify(s); err != nil {
		return err
	}
	// An orphan is allocated and has no links. Its i_dtime says nothing: it chains the orphan list.
	if in.links() == 0 || has(s.incompat, incompatEAInode) && has(inodeFlags(iFlags.in(in.raw)), inodeEAInode) {
		return volume.ErrStale
	}
	return in.decodeFields(s)
}

func (in *inode) links() uint16 { return iLinksCount.in(in.raw) }

func (in *inode) verify(s *superblock) error {
	in.fieldsEnd = goodOldInodeSize
	if len(in.raw) > goodOldInodeSize {
		in.fieldsEnd += int(iExtraIsize.in(in.raw))
	}
	if s.checksums() {
		in.seed = s.seed.Uint32(uint32(in.number)).Uint32(iGeneration.in(in.raw))
	}
	if s.inodeChecksums() && !in.checksumMatches() {
		return in.number.damage(wrongChecksum)
	}
	return nil
}

// inodeChecksums follows Linux, which keeps them only on volumes that were made for it.
func (s *superblock) inodeChecksums() bool {
	return s.checksums() && sCreatorOS.in(s.raw) == creatorLinux
}

func (in *inode) decodeFields(s *superblock) error {
	in.flags = inodeFlags(iFlags.in(in.raw))
	in.kind = inodeTypes[iMode.in(in.raw)>>modeTypeShift]
	size := uint64(iSizeLo.in(in.raw))
	// For other nodes the high half was once i_dir_acl.
	if in.kind == volume.Regular || in.kind == volume.Directory && has(s.incompat, incompatLargeDir) {
		size |= uint64(iSizeHigh.in(in.raw)) << 32
	}
	switch {
	case in.kind == 0:
		return in.number.damage("unknown file type")
	case in.fieldsEnd > len(in.raw) || in.fieldsEnd%wordSize != 0:
		return in.number.damage("impossible size of extra fields")
	case size > uint64(fileBlockLimit)<<s.blockShift:
		return in.number.damage("impossible size")
	case has(in.flags, inodeInlineData) && !has(s.incompat, incompatInlineData):
		return in.number.damage("inline data on a volume without that feature")
	}
	in.size = int64(size)
	return nil
}

// checksum is cut to its low half unless the inode has room for both.
func (in *inode) checksum() (sum crc.Sum32, wide bool) {
	sum = in.seed.Bytes(in.raw[:iChecksumLo]).Uint16(0)
	if in.fieldsEnd < iChecksumHi.end() {
		return crc.Sum32(uint16(sum.Bytes(in.raw[iChecksumLo.end():]))), false
	}
	return sum.Bytes(in.raw[iChecksumLo.end():iChecksumHi]).Uint16(0).Bytes(in.raw[iChecksumHi.end():]), true
}

func (in *inode) checksumMatches() bool {
	sum, wide := in.checksum()
	return uint16(sum) == iChecksumLo.in(in.raw) && (!wide || uint16(sum>>16) == iChecksumHi.in(in.raw))
}
