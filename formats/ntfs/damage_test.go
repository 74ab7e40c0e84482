package ntfs_test

import (
	"bytes"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/formats/ntfs"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// restartPage is a page of $LogFile with one client.
func restartPage(major uint16, lsn uint64, flags uint16) []byte {
	page := make([]byte, 4096)
	copy(page, "RSTR\x1E\x00\x09\x00")
	copy(page[0x10:], words(4096, 4096, 0x30|uint32(2-major)<<16, uint32(major)))
	copy(page[0x30:], words(uint32(lsn), 0, 0xFFFF0001, uint32(flags)<<16))
	return page
}

func TestConditions(t *testing.T) {
	log := func(pages ...[]byte) func(*testing.T, string) {
		return func(t *testing.T, image string) {
			testimage.Patch(t, image, firstStored(t, image, "2"), bytes.Join(pages, nil))
		}
	}
	hibernation := func(magic string) func(*testing.T, string) {
		return func(t *testing.T, image string) {
			change(t, image, "printf "+magic+" >hiberfil.sys; truncate -s 8192 hiberfil.sys")
		}
	}
	wipe := func(number string) func(*testing.T, string) {
		return func(t *testing.T, image string) {
			testimage.Patch(t, image, firstStored(t, image, number), make([]byte, 1024))
		}
	}
	for name, test := range map[string]struct {
		edit func(*testing.T, string)
		kind volume.ConditionKind
		text string
	}{
		"flag":          {func(t *testing.T, image string) { testenv.Run(t, "ntfsfix", image) }, volume.Dirty, "needing a check"},
		"hibernated":    {hibernation("HIBR"), volume.Dirty, "hibernated"},
		"woken":         {edit: hibernation("WAKE")},
		"fast startup":  {log(restartPage(2, 1, 2)), volume.Dirty, "fast startup"},
		"pulled":        {log(restartPage(1, 1, 2), restartPage(1, 2, 0)), volume.Dirty, "not unmounted"},
		"dismounted":    {edit: log(restartPage(1, 3, 2), restartPage(1, 2, 0))},
		"first record":  {wipe("0"), volume.FromBackup, "mirror"},
		"up-case table": {wipe("10"), volume.Damaged, "up-case"},
		"cut off":       {func(t *testing.T, image string) { testenv.Check(t, os.Truncate(image, 4*mib-9000)) }, volume.CutOff, "missing"},
	} {
		t.Run(name, func(t *testing.T) {
			image := testimage.NTFS(t, 4*mib, volumetest.Tree{testimage.File("file", 10)})
			test.edit(t, image)
			v := open(t, image)
			if got := v.Info().Conditions; len(got) != min(1, len(test.kind)) || len(got) == 1 && (got[0].Kind != test.kind || !strings.Contains(got[0].Detail, test.text)) {
				t.Errorf("got %v", got)
			}
			expectContents(t, v, "FILE", testimage.Noise("file", 10))
		})
	}
}

func TestDamageFailsOneFile(t *testing.T) {
	tree := volumetest.Tree{fileOf("bad", prose(9000)), fileOf("good", prose(9000))}
	pristine := testimage.NTFS(t, 2*mib, tree)
	number := volumetest.Find(t, open(t, pristine), "bad").FileID
	record := recordOffset(t, pristine, number)
	patch := func(off int64, data ...byte) func(string) {
		return func(image string) { testimage.Patch(t, image, record+off, data) }
	}
	data := func(off int, data ...byte) func(string) {
		return func(image string) {
			editAttribute(t, image, number, dataAttribute, func(a []byte) { copy(a[off:], data) })
		}
	}
	for name, damage := range map[string]func(string){
		"torn write":       patch(1022, 0xEE, 0xEE),
		"signature":        patch(0, 'X'),
		"freed":            patch(0x16, 0),
		"reused":           patch(0x10, 0x77),
		"attribute length": data(4, 0, 0, 0, 0),
		"run outside":      data(0x40, 0x31, 3, 0xFF, 0xFF, 0x7F, 0),
		"runs too short":   data(0x41, 1),
		"size":             data(0x33, 1),
		"negative size":    data(0x37, 0x80),
	} {
		image := testimage.Cut(t, pristine, 0, 2*mib)
		damage(image)
		v := open(t, image)
		attr, err := v.Lookup(v.Root(), "bad")
		if err == nil {
			_, _, err = v.Read(attr.Ref, make([]byte, 20_000), 0)
		}
		if !is[*volume.CorruptError](err) || len(names(t, v, v.Root())) != 2 {
			t.Errorf("%s: got %v", name, err)
		}
		expectContents(t, v, "good", prose(9000))
	}
}

func TestAnIndexThatLoopsFailsItsDirectory(t *testing.T) {
	image := testimage.NTFS(t, 4*mib, testimage.PortableTree())
	// The first block is left with one entry, whose child is that block.
	block := firstStored(t, image, numberOf(t, image, "many"))
	testimage.Patch(t, image, block+0x18, words(0x28, 0x40))
	testimage.Patch(t, image, block+0x40, words(0, 0, 0x18, 3, 0, 0))
	v := open(t, image)
	many := volumetest.Find(t, v, "many").Ref
	_, err := v.Lookup(many, "A")
	listErr := v.List(many, 0, volume.NamesOnly, func(*volume.Entry) bool { return true })
	if !is[*volume.CorruptError](err) || !is[*volume.CorruptError](listErr) {
		t.Errorf("got %v and %v", err, listErr)
	}
	expectContents(t, v, "readme", testimage.Noise("readme", 1))
}

func TestASlashInANameIsEscaped(t *testing.T) {
	image := testimage.NTFS(t, 2*mib, volumetest.Tree{testimage.File("..-x", 3)})
	testenv.Check(t, os.WriteFile(image, bytes.ReplaceAll(load(t, image), wide("..-x"), wide("../x")), 0o644))
	v := open(t, image)
	if got := names(t, v, v.Root()); len(got) != 1 || got[0] != "..\uF02Fx" {
		t.Fatalf("got %q", got)
	}
	expectContents(t, v, "..\uF02Fx", testimage.Noise("..-x", 3))
}

func TestOtherFormatsAreUnrecognised(t *testing.T) {
	for _, image := range []string{testimage.Blank(t, 0), testimage.Blank(t, mib), testimage.FAT(t, mib, nil), testimage.ExFAT(t, 4*mib, nil)} {
		if _, err := ntfs.Open(regionOf(t, image), ntfs.Options{}); !errors.Is(err, volume.ErrUnrecognised) {
			t.Errorf("got %v", err)
		}
	}
}
