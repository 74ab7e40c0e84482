package ext2

import (
	"bytes"
	"cmp"
	"fmt"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// damaged is a fault that debugfs makes, and a change that must meet it.
type damaged struct {
	// commands are split at semicolons. Words in capitals stand for the numbers of blocks and inodes.
	commands string
	change   func(s *session) error
	want     string
}

func (s *session) find(path string) volume.Ref { return volumetest.Find(s.TB, s, path).Ref }

func overwrite(off int64) func(*session) error {
	return func(s *session) error { return s.put(s.find("f"), make([]byte, 2048), off) }
}

func removing(names ...string) func(*session) error {
	return func(s *session) error { return s.remove(s.Root(), names...) }
}

func creating(s *session) error {
	_, err := s.tryCreate(s.Root(), "new", volume.NewNode{Type: volume.Directory})
	return err
}

func movingIntoTheCycle(s *session) error { return s.rename(s.Root(), "lost+found", s.find("d"), "x") }

var damagedMaps = []damaged{
	{"sif f block[0] TABLE", overwrite(0), "own structures"},
	{"sif f block[0] JOURNAL", overwrite(0), "own structures"},
	{"sif f block[0] 3", removing("f"), "own structures"},
	{"sif f block[0] 99999999", overwrite(0), "outside the file system"},
	{"sif f block[0] 99999999", removing("f"), "outside the file system"},
	{"sif f block[0] TABLE; sif f size 1", overwrite(30_000), "own structures"},
	{"sif f block[IND] LASTOFTABLE", overwrite(13 << 10), "own structures"},
	{"sif f block[TIND] TABLE", removing("f"), "own structures"},
	{"sif f block[1] FIRST", removing("f"), "two files share"},
	{"sif f block[DIND] INDIRECT; sif f block[TIND] INDIRECT", removing("f"), "outside the file system|two files share"},
	{"sif f file_acl TABLE", removing("f"), "own structures"},
	{"sif f file_acl OTHER", removing("f"), "attribute block"},
	{"sif f blocks 2", removing("f"), "more blocks than it counts"},
	{"freeb OTHER", creating, "block bitmap.*free count"},
	{"freeb TABLE; setb LAST", creating, "own structures as free"},
	{"freei kept; seti <40>", creating, "inode in use as free"},
	{"set_bg 0 block_bitmap TABLE", creating, "two structures share"},
	{"set_bg 0 free_blocks_count 65535", creating, "more is free than exists"},
	{"sif <8> block[3] TABLE", creating, "two structures share"},
	{"ln d/e twin", removing("twin"), `its "\.\." is not`},
	{"unlink d/..; ln d/e d/..", movingIntoTheCycle, "never leads to the root"},
}

var damagedExtents = []damaged{
	{"sif f block[5] TABLE", overwrite(0), "own structures"},
	{"sif f block[5] 99999999", removing("f"), "outside the file system"},
	{"sif f block[0] 0xFFFFF30A", removing("f"), "impossible header"},
	{"sif f block[1] 0xFFFF0004", overwrite(0), "too deep"},
	{"sif f block[1] 0x10004; sif f block[4] FIRST; sif f block[5] 0", removing("f"), "impossible header"},
	{"set_bg 0 block_bitmap_csum 1; set_bg 0 checksum calc", creating, "block bitmap.*wrong checksum"},
}

func TestWritingNeverSpreadsDamage(t *testing.T) {
	formats := map[string][]damaged{"-t ext3 -b 1024 -N 64": damagedMaps, "-t ext4 -b 1024 -N 64": damagedExtents}
	tree := volumetest.Tree{keptFile, testimage.File("f", 20<<10), testimage.Dir("d"), testimage.Dir("d/e")}
	t.Parallel()
	for options, cases := range formats {
		base := makeImage(t, 4*mib, tree, options)
		table := base.numbers(testenv.Run(t, "dumpe2fs", base.path), `Inode table at (\d+)-(\d+)`)
		block := func(path string) string { return fmt.Sprint(base.blockOffset(path, 0) / 1024) }
		indirect := fmt.Sprint(base.blockOffset("f", 12)/1024 - 1)
		numbers := strings.NewReplacer("LASTOFTABLE", fmt.Sprint(table[1]), "TABLE", fmt.Sprint(table[0]), "JOURNAL", block("<8>"),
			"FIRST", block("f"), "OTHER", block("kept"), "INDIRECT", indirect, "LAST", "4000", "; ", "\n")
		for _, c := range cases {
			t.Run(c.commands, func(t *testing.T) {
				t.Parallel()
				m := base.copyFor(t)
				m.debugfs(numbers.Replace(c.commands))
				c.expectRefusal(t, m)
			})
		}
	}
}

// expectRefusal wants nothing changed but the superblock, which must ask for a check.
func (c damaged) expectRefusal(t *testing.T, m image) {
	before := m.bytes()
	s := m.write()
	expectDamage(t, c.change(s), c.want)
	expectError(t, creating(s), volume.ErrReadOnly)
	if got, err := s.Lookup(s.Root(), "kept"); err != nil && !strings.Contains(c.commands, "kept") {
		t.Errorf("another file gives %+v, %v", got, err)
	} else if err == nil {
		testimage.ExpectContent(t, s, keptFile)
	}
	s.close()
	if end := superblockOffset + superblockSize; !bytes.Equal(m.bytes()[end:], before[end:]) {
		t.Error("the image was changed")
	}
	expectCondition(t, m.open(), volume.Dirty, "not unmounted cleanly")
}

func TestAFileThatSharesABlockCannotFreeItTwice(t *testing.T) {
	t.Parallel()
	m := makeImage(t, 2*mib, volumetest.Tree{keptFile, testimage.File("a", 10), testimage.File("b", 10)}, "-t ext2 -b 1024")
	m.debugfs(fmt.Sprint("sif b block[0] ", m.blockOffset("a", 0)/1024))
	s := m.write()
	expectDamage(t, cmp.Or(s.remove(s.Root(), "a"), s.remove(s.Root(), "b")), "two files share")
	testimage.ExpectContent(t, s, keptFile)
	s.close()
}

func TestABackupStandsInForTheSuperblock(t *testing.T) {
	eachFormat(t, []string{"-t ext2 -b 1024", "-t ext4 -b 4096 -O ^has_journal"}, func(t *testing.T, options string) {
		m := makeImage(t, 132*mib, volumetest.Tree{keptFile}, options+" -N 64")
		for _, damage := range []struct {
			data []byte
			want string
		}{{make([]byte, 40), "the superblock is damaged"}, {make([]byte, superblockSize), "superblock is missing"}} {
			m.patch(superblockOffset, damage.data...)
			s := m.writeWith(volume.WriteOptions{Force: true})
			testimage.ExpectContent(t, s, keptFile)
			expectCondition(t, s, volume.Damaged, damage.want)
			expectCondition(t, s, volume.FromBackup, "block (8193|32768)")
			expectError(t, creating(s), volume.ErrReadOnly)
			s.close()
		}
		// What is left of a volume under another format is not served.
		m.patch(3, []byte("NTFS    ")...)
		_, err := m.tryOpen()
		expectError(t, err, volume.ErrUnrecognised)
		m.patch(0, make([]byte, 64<<10)...)
		_, err = m.tryOpen()
		expectError(t, err, volume.ErrUnrecognised)
	})
}
