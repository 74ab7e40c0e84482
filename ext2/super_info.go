package ext2

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/volume"
)

// Linux's limits on links to one inode.
const (
	maxLinksExt2 = 32000
	maxLinksExt4 = 65000
)

// Info describes the volume. Its conditions include damage that reading has worked around so far.
func (v *fileSystem) Info() volume.Info {
	info := v.info
	info.Conditions = slices.Clone(info.Conditions)
	if found := v.findings.first.Load(); found != nil {
		info.Conditions = append(info.Conditions, volume.Condition{Kind: volume.Damaged, Detail: found.Error()})
	}
	return info
}

func (v *fileSystem) addCondition(kind volume.ConditionKind, detail string) {
	v.info.Conditions = append(v.info.Conditions, volume.Condition{Kind: kind, Detail: detail})
}

func (v *fileSystem) dropConditions(kinds ...volume.ConditionKind) {
	v.info.Conditions = slices.DeleteFunc(v.info.Conditions, func(c volume.Condition) bool { return slices.Contains(kinds, c.Kind) })
}

func (s *superblock) describe(present int64) volume.Info {
	label, _, _ := bytes.Cut(sVolumeName.in(s.raw), []byte{0})
	info := volume.Info{
		Format:         s.format(),
		Label:          string(label),
		Identity:       s.identity(),
		Features:       volume.Owners | volume.Symlinks | volume.HardLinks | volume.Xattrs | volume.Tags,
		BlockSize:      1 << s.clusterShift,
		MaxNameLength:  maxNameLength,
		MaxLinks:       maxLinksExt2,
		MaxFileSize:    s.maxFileSize(has(s.incompat, incompatExtents)),
		MaxFileID:      volume.FileID(s.inodes),
		TimeResolution: time.Second,
		Conditions:     s.conditions(present),
	}
	if id := sUUID.in(s.raw); [16]byte(id) != [16]byte{} {
		info.UUID = fmt.Sprintf("%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:])
	}
	if has(s.incompat, incompatCasefold) {
		info.Features |= volume.FoldsCaseByDirectory
	}
	if has(s.roCompat, roDirNlink) {
		info.MaxLinks = maxLinksExt4
	}
	if s.inodeSize > goodOldInodeSize {
		info.TimeResolution = time.Nanosecond
	}
	return info
}

// identity is a stored format: changing the recipe makes every client's handles stale.
func (s *superblock) identity() volume.Identity {
	made := uint64(sMkfsTime.in(s.raw)) | uint64(sMkfsTimeHi.in(s.raw))<<32
	digest := sha256.Sum256(binary.LittleEndian.AppendUint64(append([]byte("ext"), sUUID.in(s.raw)...), made))
	return volume.Identity(digest[:])
}

func (s *superblock) maxFileSize(extents bool) int64 {
	if sRevLevel.in(s.raw) == goodOldRevision && !has(s.roCompat, roLargeFile) {
		return math.MaxInt32
	}
	blocks, fan := fileBlockLimit-1, fileBlock(s.blockSize/wordSize)
	if !has(s.roCompat, roHugeFile) {
		// Linux reads no further than i_blocks could count, the blocks of the map included.
		blocks = math.MaxUint32 / fileBlock(s.blockSize/sectorSize)
		blocks -= blocks/(fan-1) + 2*maxIndirection
	}
	if !extents {
		blocks = min(blocks, directBlocks+fan*(1+fan*(1+fan)))
	}
	return int64(blocks) << s.blockShift
}

func (s *superblock) conditions(present int64) []volume.Condition {
	var found []volume.Condition
	add := func(kind volume.ConditionKind, detail string) {
		found = append(found, volume.Condition{Kind: kind, Detail: detail})
	}
	state := superState(sState.in(s.raw))
	if !has(state, stateValid) {
		add(volume.Dirty, "it was not unmounted cleanly")
	}
	if has(state, stateError) {
		add(volume.Damaged, "its superblock records errors that e2fsck has not repaired")
	}
	if s.hasOrphans() {
		add(volume.Unfinished, "it may hold orphans, whose space is not free until it is opened for writing")
	}
	if size := s.bytes(s.blocks); size > present {
		add(volume.CutOff, fmt.Sprintf("the last %d of its %d bytes are missing", size-present, size))
	}
	for _, name := range s.readOnly() {
		add(volume.ReadOnlyFeature, "it uses the feature "+name)
	}
	if !s.knowsEncoding() {
		add(volume.ReadOnlyFeature, fmt.Sprintf("it uses the feature casefold with the unknown encoding %d", sEncoding.in(s.raw)))
	}
	if sCreatorOS.in(s.raw) == creatorHurd {
		add(volume.ReadOnlyFeature, "its inodes have the layout of GNU Hurd")
	}
	return found
}

// isClean reports whether the volume was last left with all its structures in step.
func (s *superblock) isClean() bool {
	return superState(sState.in(s.raw)) == stateValid && !has(s.incompat, incompatRecover)
}
