package ext2

import (
	"fmt"
	"math/bits"
	"strings"

	"github.com/imgnfs/imgnfs/volume"
)

// features is a superblock's three sets of feature flags.
type features struct {
	compat   compat
	incompat incompat
	roCompat roCompat
}

// What blkid allows an ext2 or ext3 volume before it calls it ext4.
const (
	ext3Incompat = incompatFiletype | incompatRecover | incompatMetaBG
	ext3ROCompat = roSparseSuper | roLargeFile | roBtreeDir
)

// The ordinary features raise no condition, and the read-only ones raise ReadOnlyFeature.
const (
	ordinaryIncompat = ext3Incompat | incompatExtents | incompat64Bit | incompatFlexBG |
		incompatCsumSeed | incompatLargeDir | incompatInlineData | incompatEncrypt | incompatCasefold
	ordinaryROCompat = ext3ROCompat | roHugeFile | roGDTCsum | roDirNlink | roExtraIsize |
		roMetadataCsum | roOrphanPresent | roQuota | roProject

	readOnlyIncompat = incompatMMP | incompatEAInode
)

// The names are those of e2fsprogs, so that users can give them to tune2fs.
var (
	incompatNames = map[incompat]string{
		incompatCompression: "compression",
		incompatMMP:         "mmp",
		incompatEAInode:     "ea_inode",
		incompatDirData:     "dirdata",
	}
	roCompatNames = map[roCompat]string{
		roHasSnapshot:  "snapshot",
		roBigalloc:     "bigalloc",
		roReplica:      "replica",
		roReadOnly:     "read-only",
		roSharedBlocks: "shared_blocks",
		roVerity:       "verity",
	}
)

// featureNames names each bit of a set. An unknown one gets its set's letter and its position.
func featureNames[F flagSet](set F, known map[F]string, letter rune) []string {
	var names []string
	for ; set != 0; set &= set - 1 {
		position := bits.TrailingZeros32(uint32(set))
		name, ok := known[1<<position]
		if !ok {
			name = fmt.Sprintf("FEATURE_%c%d", letter, position)
		}
		names = append(names, name)
	}
	return names
}

func (f features) checkReadable() error {
	if has(f.incompat, incompatJournalDev) {
		return &volume.UnsupportedError{What: "an external ext journal device (journal_dev)"}
	}
	switch names := featureNames(f.incompat&^(ordinaryIncompat|readOnlyIncompat), incompatNames, 'I'); len(names) {
	case 0:
		return nil
	case 1:
		return &volume.UnsupportedError{What: "the ext4 feature " + names[0]}
	default:
		return &volume.UnsupportedError{What: "ext4 with the features " + strings.Join(names, ", ")}
	}
}

// readOnly names the features that can be read and not written.
func (f features) readOnly() []string {
	names := featureNames(f.incompat&readOnlyIncompat, incompatNames, 'I')
	return append(names, featureNames(f.roCompat&^ordinaryROCompat, roCompatNames, 'R')...)
}

func (f features) format() string {
	switch {
	case has(f.incompat, ^ext3Incompat) || has(f.roCompat, ^ext3ROCompat):
		return "ext4"
	case has(f.compat, compatHasJournal):
		return "ext3"
	}
	return "ext2"
}

func (f features) checksums() bool { return has(f.roCompat, roMetadataCsum) }

func (f features) groupChecksums() bool { return has(f.roCompat, roGDTCsum|roMetadataCsum) }
