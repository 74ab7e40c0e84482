package ext2

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func (m image) hostFile(data []byte) string {
	path := filepath.Join(m.TempDir(), "data")
	testenv.Check(m, os.WriteFile(path, data, 0o644))
	return path
}

// logged returns the debugfs command that puts into the journal, and nowhere else, all that some
// commands would change.
func (m image) logged(commands ...string) string {
	changed := m.copyFor(m.TB)
	changed.debugfs(commands...)
	before, size := m.bytes(), int(m.blockSize())
	var numbers []string
	var blocks []byte
	for n, block := range slices.Collect(slices.Chunk(changed.bytes(), size)) {
		if !bytes.Equal(block, before[n*size:][:size]) {
			numbers, blocks = append(numbers, fmt.Sprint(n)), append(blocks, block...)
		}
	}
	return "jw -b " + strings.Join(numbers, ",") + " " + m.hostFile(blocks)
}

var (
	keptFile = testimage.File("kept", 5000)
	// newContent starts with the journal's magic number, so its copy is escaped.
	newContent = append([]byte{0xC0, 0x3B, 0x39, 0x98}, testimage.Noise("new", 9000)...)
)

// pulledCard has a journal that removes "gone", adds "d/new" and leaves "open" an orphan. It also has
// junk for a block of "kept": once revoked, and once in a transaction that was not committed.
func pulledCard(t testing.TB, options, journalOptions string) image {
	tree := volumetest.Tree{keptFile, testimage.File("gone", 3000), testimage.File("open", 70_000)}
	m := makeImage(t, 8*mib, tree, options)
	orphan, block := volumetest.Find(t, m.open(), "open").FileID, m.blockOffset("kept", 0)/m.blockSize()
	changes := m.logged("mkdir d", "cd d", "write "+m.hostFile(newContent)+" new", "cd /", "rm gone",
		"unlink open", fmt.Sprintf("sif <%d> links_count 0", orphan), fmt.Sprint("ssv last_orphan ", orphan))
	junk := fmt.Sprintf("-b %d %s", block, m.hostFile(bytes.Repeat([]byte("junk"), 1024)))
	commands := []string{"jw " + junk, changes, fmt.Sprint("jw -r ", block), "jw -c " + junk}
	if journalOptions == " -c" {
		// Under version 1, debugfs adds revocations to the checksum, which Linux and e2fsck do not.
		commands = []string{changes, commands[3]}
	}
	// Within one opening, debugfs leaves a gap after each transaction.
	for _, command := range commands {
		m.debugfs("jo "+journalOptions, command, "jc")
	}
	return m
}

func expectRecoveredTree(t testing.TB, v volume.Volume) {
	t.Helper()
	testimage.ExpectContent(t, v, keptFile)
	if got, err := testimage.ReadAll(t, v, "d/new"); err != nil || !bytes.Equal(got, newContent) {
		t.Errorf("the new file has %d bytes that start %.8x: %v", len(got), got, err)
	}
	for _, name := range []string{"gone", "open"} {
		_, err := v.Lookup(v.Root(), name)
		expectError(t, err, volume.ErrNotExist)
	}
}

func TestReplayAgreesWithE2fsckInEveryFormOfJournal(t *testing.T) {
	formats := []string{
		"-t ext3 -b 1024;", "-t ext3 -b 2048; -c", "-t ext4 -b 1024 -O ^metadata_csum;",
		"-t ext4 -b 1024; -c -v 2", "-t ext4 -b 1024 -O ^64bit; -c -v 2", "-t ext4 -b 4096; -c -v 3", "-t ext4 -b 1024 -O ^64bit; -c -v 3",
	}
	eachFormat(t, formats, func(t *testing.T, options string) {
		options, journalOptions, _ := strings.Cut(options, ";")
		m := pulledCard(t, options, journalOptions)
		before, judged := m.bytes(), m.copyFor(t)
		testenv.Run(t, "e2fsck", "-y", "-E", "journal_only", judged.path)
		expectRecoveredTree(t, judged.open())

		v := m.open()
		expectRecoveredTree(t, v)
		expectCondition(t, v, volume.Unfinished, "only in memory")
		testenv.Check(t, v.Map(volumetest.Find(t, v, "d/new").Ref, 0, 1, func(x volume.Extent) bool {
			if x.Kind != volume.Inline {
				t.Errorf("data that is only in the journal is mapped as %+v", x)
			}
			return true
		}))
		if !bytes.Equal(m.bytes(), before) {
			t.Error("reading changed the image")
		}

		s := m.write()
		expectRecoveredTree(t, s)
		s.finish()
		m.expectFile("d/new", newContent)
		const sequence, free = `Journal sequence: +(\w+)\nJournal start: +0\n`, `Free blocks: +(\d+)`
		judged.index()
		if m.dumped(sequence) != judged.dumped(sequence) || m.dumped(free) != judged.dumped(free) {
			t.Errorf("the journal is at %d with %d blocks free; e2fsck leaves %d and %d", m.dumped(sequence), m.dumped(free), judged.dumped(sequence), judged.dumped(free))
		}
	})
}

func TestAJournalThatCannotBeReplayedWholeIsLeftAlone(t *testing.T) {
	t.Parallel()
	base := pulledCard(t, "-t ext4 -b 1024", "-c -v 3")
	// The journal starts: its superblock, a descriptor, the junk, a commit, a descriptor, the changes.
	for want, damage := range map[string]func(m image){
		"copy of block .* wrong checksum": func(m image) { m.flip(m.blockOffset("<8>", 5) + 1000) },
		"transaction 2 is not sound":      func(m image) { m.flip(m.blockOffset("<8>", 4) + 1000) },
		"superblock has a wrong checksum": func(m image) { m.flip(m.blockOffset("<8>", 0) + 500) },
		"outside the volume":              func(m image) { m.debugfs("ssv journal_inum 0") },
		"holes, or too many":              func(m image) { m.debugfs("sif <8> size 0x10000000000") },
	} {
		m := base.copyFor(t)
		damage(m)
		before := m.bytes()
		s := m.writeWith(volume.WriteOptions{Force: true})
		expectCondition(t, s, volume.NeedsRecovery, "latest changes may be missing.*"+want)
		volumetest.Find(t, s, "kept")
		_, err := s.tryCreate(s.Root(), "x", volume.NewNode{Type: volume.Regular})
		expectError(t, err, volume.ErrReadOnly)
		if s.close(); !bytes.Equal(m.bytes(), before) {
			t.Errorf("%s: the image was changed", want)
		}
	}
}

func TestAVolumeThatMustNotBeWrittenIsRecoveredOnlyInMemory(t *testing.T) {
	t.Parallel()
	m := pulledCard(t, "-t ext4 -b 1024 -O verity", "")
	before := m.bytes()
	s := m.write()
	expectRecoveredTree(t, s)
	expectCondition(t, s, volume.ReadOnlyFeature, "verity")
	if s.close(); !bytes.Equal(m.bytes(), before) {
		t.Error("the image was changed")
	}
}

func TestAJournalThatNoFlagAnnouncesStopsWriting(t *testing.T) {
	t.Parallel()
	m := pulledCard(t, "-t ext3 -b 1024", "")
	m.debugfs("feature -needs_recovery")
	s := m.write()
	_, err := s.tryCreate(s.Root(), "x", volume.NewNode{Type: volume.Regular})
	expectDamage(t, err, "journal is empty, and it is not")
	s.close()
}

func TestOrphansAreDeletedOrTruncatedOnOpening(t *testing.T) {
	t.Parallel()
	cut := testimage.File("cut", 50_000)
	tree := volumetest.Tree{cut, fragmented(2 * stepBudget), testimage.Dir("d"), testimage.Symlink("l", "cut")}
	m := makeImage(t, 12*mib, tree, "-t ext4 -b 1024 -O orphan_file,^metadata_csum")
	id := func(name string) volume.FileID { return volumetest.Find(t, m.open(), name).FileID }
	first, second, filed := id("cut"), id("f"), []volume.FileID{id("d"), id("l")}
	m.debugfs("sif cut size 10", fmt.Sprint("sif cut dtime @", second), fmt.Sprint("ssv last_orphan ", first), "feature orphan_present",
		"sif f links_count 0", "unlink f", "sif d links_count 0", "unlink d", "sif / links_count 3", "sif l links_count 0", "unlink l")
	for i, n := range filed {
		m.patch(m.blockOffset(fmt.Sprintf("<%d>", m.dumped(`Orphan file inode: +(\d+)`)), int64(3*i))+40, byte(n))
	}
	expectCondition(t, m.open(), volume.Unfinished, "orphans")
	m.write().finish()
	m.expectFile("cut", cut.Content(0, 10))
	m.expectStat("cut", "Blockcount: 2")
	expectCondition(t, m.open(), volume.Unfinished, "")
}

func TestOrphansOfAVolumeWithErrorsAreLeftToE2fsck(t *testing.T) {
	t.Parallel()
	m := makeImage(t, 4*mib, volumetest.Tree{keptFile, testimage.File("f", 10)}, "-t ext3 -b 1024")
	block := m.blockOffset("kept", 0) / 1024
	m.debugfs(fmt.Sprint("sif f block[0] ", block), "sif f links_count 0", "unlink f", "ssv state 3",
		fmt.Sprint("ssv last_orphan ", volumetest.Find(t, m.open(), "f").FileID))
	s := m.writeWith(volume.WriteOptions{Force: true})
	s.create(s.Root(), "new", volume.Regular)
	s.close()
	if got := m.inspect("testb %d", block); !strings.Contains(got, "marked in use") {
		t.Errorf("a block of another file was freed: %s", got)
	}
}

func TestAnOrphanListThatLoopsEnds(t *testing.T) {
	t.Parallel()
	m := makeImage(t, 4*mib, volumetest.Tree{keptFile, testimage.File("f", 10)}, "-t ext4")
	n := volumetest.Find(t, m.open(), "f").FileID
	m.debugfs("sif f links_count 0", fmt.Sprint("sif f dtime @", n), "unlink f", fmt.Sprint("ssv last_orphan ", n))
	s := m.write()
	expectCondition(t, s, volume.Damaged, "listed as an orphan, but is free")
	testimage.ExpectContent(t, s, keptFile)
	s.close()
}
