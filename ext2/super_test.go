package ext2

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func TestOtherContentIsUnrecognised(t *testing.T) {
	for _, size := range []int64{1, 1100, 2047, 2048, mib} {
		m := image{t, testimage.Blank(t, 0)}
		m.patch(0, testimage.Noise("other", int(size))...)
		_, err := m.tryOpen()
		expectError(t, err, volume.ErrUnrecognised)
	}
}

func TestUnreadableFeaturesAreRefusedByName(t *testing.T) {
	t.Parallel()
	refused := func(m image, want string) {
		t.Helper()
		_, err := m.tryOpen()
		if _, ok := errors.AsType[*volume.UnsupportedError](err); !ok || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want a refusal that names %s", err, want)
		}
	}
	base := makeImage(t, 2*mib, nil, "-t ext4")
	for command, want := range map[string]string{
		"feature compression":         "compression",
		"feature dirdata FEATURE_I30": "dirdata, FEATURE_I30",
		"ssv rev_level 2":             "revision 2",
	} {
		m := base.copyFor(t)
		m.debugfs(command)
		refused(m, want)
	}
	journal := image{t, testimage.Blank(t, 8*mib)}
	testenv.Run(t, "mke2fs", "-qF", "-O", "journal_dev", journal.path)
	refused(journal, "journal device")
}

func TestNonsenseGeometryIsDamage(t *testing.T) {
	t.Parallel()
	base := makeImage(t, 2*mib, nil, "-t ext4 -O ^metadata_csum")
	for _, c := range []struct {
		field int
		value []byte
	}{
		{int(sLogBlockSize), []byte{7}},
		{int(sBlocksCountLo), []byte{0, 0, 0, 0}},
		{int(sBlocksCountHi), []byte{0, 0, 0, 0x80}},
		{int(sBlocksCountHi), []byte{0, 0, 1, 0}},
		{int(sFirstDataBlock), []byte{9}},
		{int(sBlocksPerGroup), []byte{0, 0, 0, 0}},
		{int(sBlocksPerGroup), []byte{0, 0, 1, 0}},
		{int(sInodesPerGroup), []byte{0, 0, 0, 0}},
		{int(sInodesCount), []byte{1, 1, 1}},
		{int(sInodeSize), []byte{200, 0}},
		{int(sInodeSize), []byte{0, 8}},
		{int(sDescSize), []byte{0, 0}},
		{int(sFirstIno), []byte{2}},
	} {
		m := base.copyFor(t)
		m.patch(int64(superblockOffset+c.field), c.value...)
		_, err := m.tryOpen()
		expectDamage(t, err, "^the superblock")
	}
}

func TestConditions(t *testing.T) {
	t.Parallel()
	f := testimage.File("f", 5000)
	base := makeImage(t, 4*mib, volumetest.Tree{f}, "-t ext4 -O orphan_file")
	for _, c := range []struct {
		command string
		kind    volume.ConditionKind
		detail  string
	}{
		{"feature FEATURE_C29", "", ""},
		{"feature FEATURE_R29", volume.ReadOnlyFeature, "FEATURE_R29"},
		{"feature mmp", volume.ReadOnlyFeature, "mmp"},
		{"feature quota", "", ""},
		{"feature verity", volume.ReadOnlyFeature, "verity"},
		{"feature ea_inode", volume.ReadOnlyFeature, "ea_inode"},
		{"feature encrypt", "", ""},
		{"feature casefold", volume.ReadOnlyFeature, "unknown encoding 0"},
		{"feature inline_data", "", ""},
		{"feature fast_commit", "", ""},
		{"feature orphan_present", volume.Unfinished, "orphans"},
		{"ssv state 0", volume.Dirty, "not unmounted cleanly"},
		{"ssv state 3", volume.Damaged, "errors"},
		{"feature needs_recovery", volume.Unfinished, "replayed only in memory"},
	} {
		m := base.copyFor(t)
		m.debugfs(c.command)
		v := m.open()
		expectCondition(t, v, c.kind, c.detail)
		if got := v.Info().Conditions; len(got) != min(1, len(c.kind)) {
			t.Errorf("%s: conditions are %q", c.command, got)
		}
		testimage.ExpectContent(t, v, f)
	}
}

func TestCardPulledWhileRunningIsReadableAndSaysSo(t *testing.T) {
	t.Parallel()
	kept := testimage.File("truncating", 5000)
	m := makeImage(t, 4*mib, volumetest.Tree{kept, testimage.File("unlinked", 5000)}, "-t ext4")
	before := m.open()
	orphan, first := volumetest.Find(t, before, "unlinked"), volumetest.Find(t, before, kept.Path)
	m.debugfs("jo", "jw -b 3000 /dev/zero", "jc")
	m.debugfs("sif unlinked links_count 0", "unlink unlinked",
		fmt.Sprint("sif truncating dtime @", orphan.FileID), fmt.Sprint("ssv last_orphan ", first.FileID))
	v := m.open()
	expectCondition(t, v, volume.Unfinished, "journal")
	testimage.ExpectContent(t, v, kept)
	_, err := v.Attr(orphan.Ref)
	expectError(t, err, volume.ErrStale)
}

func TestCutOffImageNamesTheShortfallAndServesWhatIsIntact(t *testing.T) {
	t.Parallel()
	small := testimage.File("a small one", 3000)
	m := makeImage(t, 8*mib, volumetest.Tree{small, testimage.File("large", 3*mib)}, "-t ext2 -b 4096")
	cut := m.blockOffset("large", 700)
	testenv.Check(t, os.Truncate(m.path, cut))
	v, err := open(disk.NewRegion(testimage.Region(t, m.path, nil), 0, 8*mib, nil))
	testenv.Check(t, err)
	expectCondition(t, v, volume.CutOff, fmt.Sprintf(" %d .* %d ", 8*mib-cut, 8*mib))
	large := testimage.File("large", 3*mib)
	got := make([]byte, 700*4096)
	if _, _, err := v.Read(volumetest.Find(t, v, "large").Ref, got, 0); err != nil || string(got) != string(large.Content(0, 700*4096)) {
		t.Errorf("the intact part of the file is wrong: %v", err)
	}
	_, err = testimage.ReadAll(t, v, "large")
	expectError(t, err, disk.ErrCutOff)
	expectNames(t, mustList(t, v, ".", 0, all), []string{"lost+found", small.Path, "large"})
}

// Handles hold the identity, so this value must never change. It is the start of what sha256sum
// gives for "ext", the UUID's sixteen bytes, and the time as eight little-endian bytes.
func TestIdentityIsFixedAtFormatting(t *testing.T) {
	t.Parallel()
	m := makeImage(t, 2*mib, nil, "-t ext2 -L sixteen-letters! -U "+fixedSeed)
	m.debugfs("ssv mkfs_time @1600000000", "mkdir used", "ssv mnt_count 5")
	info := m.open().Info()
	if got := fmt.Sprintf("%x", info.Identity); got != "2409b99a81916afc" || info.Label != "sixteen-letters!" {
		t.Errorf("identity %s, label %q", got, info.Label)
	}
}

func TestUsageIgnoresTheSuperblocksCounts(t *testing.T) {
	t.Parallel()
	m := makeImage(t, 64*mib, nil, "-t ext4")
	// Groups that were never initialised are free space too.
	m.dumped(`Group (\d+):.*BLOCK_UNINIT`)
	m.checkUsage()
	want, err := m.open().Usage()
	testenv.Check(t, err)
	m.debugfs("ssv free_blocks_count 1", "ssv free_inodes_count 1")
	if got, err := m.open().Usage(); err != nil || got != want {
		t.Errorf("usage is %+v, %v; want %+v", got, err, want)
	}
}

func TestHugeVolumeOpensWithAFewReads(t *testing.T) {
	t.Parallel()
	m := makeImage(t, 2<<40, nil, hugeOptions)
	if _, reads := m.openCounting(); reads.Load() > 4 {
		t.Errorf("opening took %d reads", reads.Load())
	}
	m.checkUsage()
}
