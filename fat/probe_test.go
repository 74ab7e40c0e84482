package fat_test

import (
	"bytes"
	"errors"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/imgnfs/imgnfs/fat"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

var sample = testimage.File("FILE", 3000)

func TestOtherFormatsAreUnrecognised(t *testing.T) {
	formatted := func(tool string, args ...string) func(*testing.T) string {
		return func(t *testing.T) string {
			path := testimage.Blank(t, 8*testimage.MiB)
			testenv.Run(t, tool, append(args, path)...)
			return path
		}
	}
	partitioned := func(label string) func(*testing.T) string {
		return func(t *testing.T) string {
			path := testimage.Partitioned(t, label, testimage.FAT(t, 2*testimage.MiB, nil))
			testimage.Patch(t, path, 0, []byte{0xEB, 0x63, 0x90}) // as GRUB starts
			return path
		}
	}
	for name, build := range map[string]func(*testing.T) string{
		"one byte":     func(t *testing.T) string { return testimage.Blank(t, 1) },
		"blank floppy": func(t *testing.T) string { return testimage.Blank(t, 360<<10) },
		"exFAT":        formatted("mkfs.exfat"),
		"NTFS":         formatted("mkfs.ntfs", "-F", "-Q"),
		"ext4":         formatted("mke2fs", "-q", "-F", "-t", "ext4"),
		"MBR":          partitioned("dos"),
		"GPT":          partitioned("gpt"),
	} {
		t.Run(name, func(t *testing.T) {
			_, err := fat.Open(testimage.Region(t, build(t), nil), utc)
			expectError(t, err, volume.ErrUnrecognised)
		})
	}
}

func TestParameterBlockLeftByPartitioningIsUnrecognised(t *testing.T) {
	for _, label := range []string{"dos", "gpt"} {
		path := testimage.FAT(t, 40*testimage.MiB, nil, "-F", "32", "-R", "64")
		old := load(t, path)
		testenv.RunWithInput(t, "label: "+label+"\n,,\n", "sfdisk", "-q", "--no-tell-kernel", "--wipe", "never", path)
		testimage.Patch(t, path, 0, old.data[:440])
		_, err := fat.Open(testimage.Region(t, path, nil), utc)
		expectError(t, err, volume.ErrUnrecognised)
	}
}

func TestParameterBlockWithoutAFATIsUnrecognised(t *testing.T) {
	m := make16(t)
	m.table(0)[0], m.table(1)[0] = 0x52, 0x52
	_, err := m.tryOpen()
	expectError(t, err, volume.ErrUnrecognised)
}

func TestImpossibleParametersAreUnrecognised(t *testing.T) {
	m := make16(t)
	for _, patch := range []struct {
		off   int
		bytes string
	}{
		{11, "\x00\x01"}, {11, "\x00\x03"}, {11, "\x00\x20"}, {13, "\x00"}, {13, "\x03"}, {14, "\x00\x00"},
		{16, "\x00"}, {17, "\x00\x00"}, {19, "\x00\x00"}, {19, "\x05\x00"}, {21, "\x00"},
	} {
		boot := [sector]byte(m.data)
		copy(m.data[patch.off:], patch.bytes)
		if _, err := m.tryOpen(); !errors.Is(err, volume.ErrUnrecognised) {
			t.Errorf("%q at %d: got %v", patch.bytes, patch.off, err)
		}
		copy(m.data, boot[:])
	}
}

func TestVolumeThatListsItselfAsAPartitionIsRecognised(t *testing.T) {
	testimage.ExpectContent(t, openFile(t, testimage.FAT(t, 4*testimage.MiB, volumetest.Tree{sample}, "--mbr=y")), sample)

	// A partition's boot sector with a copy of the disk's table.
	m := make16(t, sample)
	le.PutUint32(m.data[28:], 2048)
	copy(m.data[446:], "\x80\x00\x00\x00\x06\x00\x00\x00\x00\x08\x00\x00\x00\x20\x00\x00")
	testimage.ExpectContent(t, m.open(), sample)
}

func TestBootMessagesAreNotAPartitionTable(t *testing.T) {
	m := make16(t, sample)
	copy(m.data[446:], "Disk error\x00\x00\r\nPress any key to restart\r\n")
	testimage.ExpectContent(t, m.open(), sample)
}

func TestMediaBytesMayDisagree(t *testing.T) {
	m := make16(t, sample)
	m.data[21] = 0xF0
	testimage.ExpectContent(t, m.open(), sample)
}

func TestZeroShortFATSizeMeansFAT32HoweverFewTheClusters(t *testing.T) {
	v := make32(t, sample).open()
	testimage.ExpectContent(t, v, sample)
	tiny := openFile(t, testimage.FAT(t, testimage.MiB, nil, "-F", "32"))
	if v.Info().Format != "FAT32" || tiny.Info().Format != "FAT32" {
		t.Errorf("got %s and %s", v.Info().Format, tiny.Info().Format)
	}
	expectNames(t, tiny, ".")
}

func TestWidthChangesAt4085Clusters(t *testing.T) {
	m := make16(t)
	overhead := (len(m.data) - len(m.cluster(2))) / sector
	for clusters, want := range map[int]string{4084: "FAT12", 4085: "FAT16"} {
		le.PutUint16(m.data[19:], uint16(overhead+clusters))
		if got := m.open().Info().Format; got != want {
			t.Errorf("%d clusters: %s, want %s", clusters, got, want)
		}
	}
}

func TestOldFloppyNeedsNoExtendedRecordJumpOrSignature(t *testing.T) {
	m := load(t, testimage.FAT(t, 1440<<10, volumetest.Tree{sample}))
	clear(m.data[:3])
	for i := 30; i < sector; i++ {
		m.data[i] = 0x41 // code, which would read as a label and the dirty flag
	}
	v := m.open()
	testimage.ExpectContent(t, v, sample)
	expectConditions(t, v)
	if info := v.Info(); info.UUID != "" || info.Label != "" {
		t.Errorf("UUID %q, label %q", info.UUID, info.Label)
	}
}

func TestDOS1FloppyIsKnownByItsMediaByte(t *testing.T) {
	tree := volumetest.Tree{sample, testimage.File("LARGE", 120_000)}
	source := testimage.WriteTree(t, tree)
	for _, kibibytes := range []int{160, 180, 320, 360} {
		path := testimage.Blank(t, int64(kibibytes)<<10)
		testenv.Run(t, "mformat", "-i", path, "-f", strconv.Itoa(kibibytes), "::")
		testenv.Run(t, "mcopy", "-i", path, filepath.Join(source, "FILE"), filepath.Join(source, "LARGE"), "::")
		m := load(t, path)
		copy(m.data, testimage.Noise("boot code", sector))
		v := m.open()
		for _, f := range tree {
			testimage.ExpectContent(t, v, f)
		}
		expectUsageOfFsck(t, v, path)
		expectConditions(t, v)
	}
}

func TestFAT32HeaderFaultsAreNamed(t *testing.T) {
	m := make32(t)
	clear(m.data[6*sector:][:sector])
	m.data[43] = 1
	if _, err := m.tryOpen(); err == nil || err.Error() != "FAT32 version 1.0 is not supported" {
		t.Errorf("got %v", err)
	}
	m.data[43], m.data[40] = 0, 0x82
	_, err := m.tryOpen()
	expectCorrupt(t, err, "active FAT")
	m.data[40], m.data[44] = 0, 1
	_, err = m.tryOpen()
	expectCorrupt(t, err, "root cluster")
}

func TestAtariVolumesAreServed(t *testing.T) {
	for kibibytes, want := range map[int64]string{720: "FAT12", 1440: "FAT12", 2000: "FAT16", 20_000: "FAT16", 500_000: "FAT16"} {
		c := newCard(t, kibibytes<<10, "-A")
		c.Put("ATARI.PRG", sample.Content(0, sample.Size))
		c.Must(c.Close())
		// It complains of any Atari volume's label, as there is no room for one.
		report, _ := testenv.Command(t, "fsck.fat", "-n", "-v", "-A", c.Path).Output()
		if got := c.Info().Format; got != want || !bytes.Contains(report, []byte(want[3:]+" bit entries")) ||
			!bytes.Contains(report, []byte(" 1 files")) || bytes.Contains(report, []byte("ATARI")) {
			t.Errorf("%d KiB: %s, want %s\n%s", kibibytes, got, want, report)
		}
		c.Open()
		c.ExpectContents("atari.prg", sample.Content(0, sample.Size))
	}
	testimage.ExpectContent(t, openFile(t, testimage.FAT(t, 720<<10, volumetest.Tree{sample}, "-A")), sample)
}

func TestDamagedBootSectorGivesWayToItsBackup(t *testing.T) {
	for _, damage := range []func([]byte){func(boot []byte) { clear(boot) }, func(boot []byte) { boot[13] = 3 }, func(boot []byte) { boot[44] = 1 }} {
		m := make32(t, sample)
		identity := m.open().Info().Identity
		damage(m.data[:sector])
		c := m.card()
		c.Force = true
		c.Open()
		c.ExpectReadOnly(volume.FromBackup, "boot sector")
		if testimage.ExpectContent(t, c.Volume, sample); c.Info().Identity != identity {
			t.Error("the identity changed")
		}
	}
}

func TestBackupLeftByAReformatIsUnrecognised(t *testing.T) {
	for off, signature := range map[int]string{1080: "\x53\xEF", 3: "NTFS    ", 0: "\xEB\x76\x90EXFAT   "} {
		m := make32(t)
		clear(m.data[:sector])
		copy(m.data[off:], signature)
		_, err := m.tryOpen()
		expectError(t, err, volume.ErrUnrecognised)
	}
}
