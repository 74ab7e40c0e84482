package xfs_test

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/formats/xfs"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

var smallTree = testimage.ForPrototype(slices.Concat(folder("leaf", 200), folder("block", 30), volumetest.Tree{testimage.File("file", 9000)}))

// edit has xfs_db run commands on an image. Its "write -d" keeps a checksum right, and "write -c" does not.
func edit(t *testing.T, image string, commands ...string) {
	t.Helper()
	if out := testenv.RunWithInput(t, strings.Join(commands, "\n")+"\n", "xfs_db", "-x", image); !strings.Contains(out, " = ") {
		t.Fatalf("xfs_db changed nothing: %s", out)
	}
}

func expectDamage(t *testing.T, err error, text string) {
	t.Helper()
	if !errors.As(err, new(*volume.CorruptError)) || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want damage with %q", err, text)
	}
}

func TestDamageFailsOnlyWhatItTouches(t *testing.T) {
	t.Parallel()
	pristine := testimage.XFS(t, imageSize, smallTree)
	for _, c := range []struct{ commands, want string }{
		{"path /file; write -c core.uid 5", "wrong checksum"},
		{"path /file; write -d v3.inumber 5", "belongs elsewhere"},
		{"path /file; write -d core.nextents 5000", "impossible format or count"},
		{"path /file; write -d core.forkoff 200", "past its end"},
		{"path /file; write -d u3.bmx[0].startblock 99999999", "outside the volume"},
		{"path /file; write -d core.nlinkv2 0", "not in use"},
		{"path /block; dblock 0; write -c bu[4].inumber 7", "wrong checksum"},
		{"path /block; dblock 0; write -d bhdr.hdr.owner 7", "another inode"},
		{"path /block; dblock 0; write -d bhdr.hdr.bno 7", "belongs elsewhere"},
		{"path /block; dblock 0; write -d btail.count 7000", "impossible count"},
		{`path /block; dblock 0; write -d bu[4].name "../etc"`, "impossible name"},
	} {
		image := copyOf(t, pristine)
		edit(t, image, strings.Split(c.commands, "; ")...)
		v := open(t, image)
		_, err := view(v)
		expectDamage(t, err, c.want)
		volumetest.Find(t, v, "leaf/File-199")
	}
}

func TestADamagedIndexCostsNoFiles(t *testing.T) {
	t.Parallel()
	image := testimage.XFS(t, imageSize, smallTree)
	want, err := view(open(t, image))
	testenv.Check(t, err)
	ref := volumetest.Find(t, open(t, image), "file").Ref
	edit(t, image, "path /leaf", "dblock 8388608", "write -c lhdr.count 3", "agi 0", "addr root", "write -c numrecs 0")
	v := open(t, image)
	// Until a directory names it, nothing shows that the inode is in use.
	_, err = v.Attr(ref)
	expectDamage(t, err, "inode B-tree block")
	expectView(t, v, want)
}

func TestSuperblocks(t *testing.T) {
	t.Parallel()
	pristine := testimage.XFS(t, imageSize, smallTree)
	changed := func(change func(image string)) (volume.Volume, error) {
		image := copyOf(t, pristine)
		change(image)
		return xfs.Open(testimage.Region(t, image, nil), xfs.Options{})
	}
	for _, c := range []struct {
		change func(image string)
		kind   volume.ConditionKind
		text   string
	}{
		{func(image string) { testimage.Patch(t, image, 60, []byte{9}) }, volume.FromBackup, "the copy in allocation group"},
		{func(image string) { turnOn(t, image, needsRepair) }, volume.Damaged, "xfs_repair"},
		{func(image string) { testenv.Check(t, os.Truncate(image, imageSize-4096)) }, volume.CutOff, "4096 bytes"},
	} {
		v, err := changed(c.change)
		testenv.Check(t, err)
		expectCondition(t, v, c.kind, c.text)
		testimage.ExpectContent(t, v, smallTree[len(smallTree)-1])
	}
	for want, change := range map[string]func(image string){
		"no known file system":      func(image string) { testimage.Patch(t, image, 0, []byte("xfsb")) },
		"unknown features 0x100000": func(image string) { turnOn(t, image, 1<<20) },
		"did not finish":            func(image string) { edit(t, image, "sb 0", "write -d inprogress 1") },
		"block size is impossible":  func(image string) { testimage.Patch(t, image, 4, make([]byte, 200)) },
	} {
		if _, err := changed(change); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestInternalInodesHaveNoHandles(t *testing.T) {
	t.Parallel()
	image := testimage.XFS(t, imageSize, smallTree)
	v := open(t, image)
	refs := []volume.Ref{{ID: v.Root().ID + 1}, {ID: v.Root().ID + 2}, volumetest.Find(t, v, "file").Ref}
	const metadataDirectory, metadataInode = 1 << 8, 1 << 5
	edit(t, image, "path /file", fmt.Sprint("write -d v3.flags2 ", metadataInode))
	turnOn(t, image, metadataDirectory)
	for _, ref := range refs {
		if _, err := open(t, image).Attr(ref); !errors.Is(err, volume.ErrStale) {
			t.Errorf("%+v gives %v", ref, err)
		}
	}
}

func TestOtherDevices(t *testing.T) {
	t.Parallel()
	v := open(t, testimage.XFS(t, imageSize, smallTree, "-l", "logdev="+testimage.Blank(t, imageSize)))
	expectCondition(t, v, volume.NeedsRecovery, "its log is on another device")
	testimage.ExpectContent(t, v, smallTree[len(smallTree)-1])

	image := testimage.XFS(t, imageSize, smallTree, "-m", "reflink=0")
	edit(t, image, "path /file", "write -d core.realtime 1")
	if _, err := testimage.ReadAll(t, open(t, image), "file"); !errors.As(err, new(*volume.UnsupportedError)) || !strings.Contains(err.Error(), "realtime") {
		t.Errorf("got %v", err)
	}
}

func TestALogThatCannotBeReplayedIsLeftOut(t *testing.T) {
	t.Parallel()
	for want, damage := range map[string]func(image string, records []int64){
		"wrong checksum": func(image string, records []int64) {
			testimage.Patch(t, image, records[len(records)-10]+600, []byte("rot"))
		},
		"no valid header": func(image string, records []int64) {
			testimage.Patch(t, image, records[len(records)-10]+16, []byte("rot"))
		},
		"out of order": func(image string, _ []int64) {
			start, size := logOf(t, image)
			testimage.Patch(t, image, start+int64(size/2), []byte("rot"))
		},
	} {
		image := sampleImage(t, "v5")
		damage(image, recordsOf(t, image))
		v := open(t, image)
		expectCondition(t, v, volume.NeedsRecovery, "its log cannot be replayed")
		expectCondition(t, v, volume.NeedsRecovery, want)
		volumetest.Find(t, v, "gone/130")
		if _, err := v.Lookup(v.Root(), "recent"); !errors.Is(err, volume.ErrNotExist) {
			t.Errorf("%s: a part of the log was used: %v", want, err)
		}
	}
}

// Only in a log that is nearly full can a write in flight have destroyed the oldest records.
func TestAnOverwrittenTailIsSkipped(t *testing.T) {
	t.Parallel()
	const logBlocksAt, tailBlockAt = 96, 28
	image := sampleImage(t, "v4")
	records := recordsOf(t, image)
	start, last := records[0], records[len(records)-1]
	tail := start + 512*int64(be.Uint32(bytesAt(t, image, last+tailBlockAt, 4)))
	testimage.Patch(t, image, logBlocksAt, be.AppendUint32(nil, uint32(last-start+512<<10)>>10))
	testimage.Patch(t, image, tail+600, []byte("overwritten"))
	v, err := xfs.Open(testimage.Region(t, image, nil), xfs.Options{})
	testenv.Check(t, err)
	expectCondition(t, v, volume.NeedsRecovery, "its log is replayed")
}

func TestACleanLogOfALaterCycle(t *testing.T) {
	t.Parallel()
	for _, options := range []string{"", "-l su=256k,size=20m", "-s size=4096"} {
		image := testimage.XFS(t, 2*imageSize, nil, strings.Fields(options)...)
		testenv.Run(t, "xfs_db", "-x", "-c", "logformat -c 7", image)
		if conditions := open(t, image).Info().Conditions; len(conditions) > 0 {
			t.Errorf("%q: %v", options, conditions)
		}
	}
}
