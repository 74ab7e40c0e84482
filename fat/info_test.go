package fat_test

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// Clients keep handles across upgrades, so these values must never change.
func TestHandleRecipesArePinned(t *testing.T) {
	device := floppy()
	v, err := fat.Open(disk.NewRegion(device, 0, device.Size(), nil), utc)
	testenv.Check(t, err)
	identity := v.Info().Identity
	if got := hex.EncodeToString(identity[:]); got != "ef8fdcac9169853b" {
		t.Errorf("identity %s", got)
	}
	for path, want := range map[string]volume.Attr{
		".":                    {Ref: volume.Ref{ID: 0x1, Generation: 0x69691905}, FileID: 1},
		"hello.txt":            {Ref: volume.Ref{ID: 0x10001, Generation: 0x6EB281D3}, FileID: 81},
		"docs/A long name.txt": {Ref: volume.Ref{ID: 0x30004, Generation: 0x6C5C1B3F}, FileID: 228},
	} {
		if got := volumetest.Find(t, v, path); got.Ref != want.Ref || got.FileID != want.FileID {
			t.Errorf("%s: %#v, file id %d", path, got.Ref, got.FileID)
		}
	}
}

func TestIdentityOutlastsUseButNotFormatting(t *testing.T) {
	path := testimage.FAT(t, 4*testimage.MiB, nil, "-i", "11112222")
	before := openFile(t, path).Info().Identity
	testenv.Run(t, "fatlabel", path, "RENAMED")
	testenv.Run(t, "mmd", "-i", path, "::new")
	testimage.Patch(t, path, 37, []byte{1})
	if openFile(t, path).Info().Identity != before {
		t.Error("use changed the identity")
	}
	for _, options := range [][]string{{"-i", "11112223"}, {"-i", "11112222", "-s", "16"}} {
		if openFile(t, testimage.FAT(t, 4*testimage.MiB, nil, options...)).Info().Identity == before {
			t.Errorf("formatting with %q gave the same identity", options)
		}
	}
}

func TestLabelComesFromTheRootAlone(t *testing.T) {
	m := make16(t)
	expect := func(want string) {
		t.Helper()
		if got := m.openWith(fat.Options{CodePage: 866}, nil).Info().Label; got != want {
			t.Errorf("label %q, want %q", got, want)
		}
	}
	expect("")
	copy(m.data[43:], padded("IN BOOT"))
	m.setRoot(longEntry(units("not a label"), "A"), shortEntry("\xE5LD", 0x08, 0, 0))
	expect("")
	if got := testenv.Run(t, "blkid", "-p", "-o", "value", "-s", "LABEL", m.save()); got != "" {
		t.Errorf("blkid finds the label %q", got)
	}
	m.setRoot(shortEntry("A", 0, 0, 0), shortEntry("\x84\x88\x91\x8A 123456", 0x28, 0, 0))
	expect("ДИСК 123456")
	expectNames(t, m.open(), ".", "A")
}

func TestFlagsBecomeConditions(t *testing.T) {
	for _, c := range []struct {
		name  string
		build func(testing.TB, ...volumetest.File) *image
		patch func(*image)
		want  volume.ConditionKind
	}{
		{"FAT16 boot flag", make16, func(m *image) { m.data[37] = 1 }, volume.Dirty},
		{"FAT32 boot flag", make32, func(m *image) { m.data[65] = 1 }, volume.Dirty},
		{"FAT16 clean bit", make16, func(m *image) { m.link(1, 0x7FFF) }, volume.Dirty},
		{"FAT32 clean bit", make32, func(m *image) { m.link(1, 0x07FFFFFF) }, volume.Dirty},
		{"FAT16 error bit", make16, func(m *image) { m.link(1, 0xBFFF) }, volume.Damaged},
		{"FAT32 error bit", make32, func(m *image) { m.link(1, 0x0BFFFFFF) }, volume.Damaged},
		{"first FAT wiped", make16, func(m *image) { clear(m.table(0)[:sector]) }, volume.Damaged},
	} {
		t.Run(c.name, func(t *testing.T) {
			m := c.build(t, sample)
			c.patch(m)
			expectConditions(t, m.open(), c.want)
			testimage.ExpectContent(t, m.open(), sample)
		})
	}
}

func TestCutOffVolumeServesWhatIsIntact(t *testing.T) {
	lost := testimage.File("LOST", 100_000)
	m := make16(t, sample, lost, testimage.Dir("GONE"))
	whole := m.Size()
	m.data = m.data[:len(m.data)-len(m.cluster(m.start("LOST")))+50_000]
	for size, cause := range map[int64]error{whole: disk.ErrCutOff, m.Size(): disk.ErrOutside} {
		v, err := fat.Open(disk.NewRegion(m, 0, size, nil), utc)
		testenv.Check(t, err)
		expectConditions(t, v, volume.CutOff)
		if detail := v.Info().Conditions[0].Detail; !strings.Contains(detail, fmt.Sprint(whole-m.Size(), " bytes")) {
			t.Errorf("%q does not name the shortfall", detail)
		}
		expectNames(t, v, ".", "FILE", "LOST", "GONE")
		testimage.ExpectContent(t, v, sample)
		got, err := testimage.ReadAll(t, v, "LOST")
		expectError(t, err, cause)
		if !bytes.Equal(got, lost.Content(0, 50_000)) {
			t.Errorf("read %d bytes before the cut", len(got))
		}
		_, err = names(t, v, volumetest.Find(t, v, "GONE").Ref)
		expectError(t, err, cause)
		_, err = v.Usage()
		testenv.Check(t, err)
	}
}

func TestCutInsideABlockKeepsTheSectorsBeforeIt(t *testing.T) {
	m := make16(t, sample)
	m.data = m.data[:len(m.data)-len(m.table(2))+sector+100]
	expectNames(t, m.open(), ".", "FILE")

	m.data = m.data[:len(m.data)-len(m.table(0))+sector+1]
	if usage, err := m.open().Usage(); err != nil || usage.FreeBytes != (sector/2-2-6)*sector {
		t.Errorf("with one sector of FAT: %+v, %v", usage, err)
	}
}
