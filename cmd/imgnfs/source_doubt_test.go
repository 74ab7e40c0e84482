package main

import (
	"bytes"
	"encoding/json"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/report"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

var oneFile = volumetest.Tree{testimage.File("FILE", 3000)}

// adopt makes an image the workshop's disk.img.
func (w workshop) adopt(path string) {
	w.Helper()
	testenv.Check(w, os.Rename(path, "disk.img"))
}

func TestADiskInDoubtSaysHowToChoose(t *testing.T) {
	w := newWorkshop(t)
	w.adopt(testimage.Ext(t, 4*mib, oneFile, "-t", "ext4"))
	testenv.RunWithInput(t, "2048,,83\n", "sfdisk", "-q", "--no-tell-kernel", "--wipe", "never", "disk.img")
	before := w.read("disk.img")
	advice := []string{"also holds an MBR partition table", "--as partitions", "--as ext", "as=ext"}
	w.succeeds("info disk.img", advice...)
	w.succeeds("ls disk.img", "FILE", "warning")
	w.run("cp --force note disk.img:/").expect(t, 1, advice...)
	w.fails("ls --as partitions disk.img", "p1: no known file system", "--as ext")
	w.fails("ls --as fat disk.img", "no fat volume", "leave out --as")
	w.fails("ls --as btrfs disk.img", "--as", "partitions, lvm, fat, exfat, ntfs, ext, xfs")

	var got report.Image
	testenv.Check(t, json.Unmarshal([]byte(w.run("info --json disk.img").stdout), &got))
	want := []report.Finding{{What: "an MBR partition table", As: "partitions", Contested: true}}
	if p := got.Partitions[0]; !slices.Equal(got.Findings, want) || p.Writable || p.Conditions[0].Kind != volume.Ambiguous {
		t.Errorf("got %+v", got)
	}
	if !bytes.Equal(before, w.read("disk.img")) {
		t.Error("the disk changed")
	}
	w.succeeds("cp --as ext note disk.img:/")
	testimage.Fsck(t, "disk.img")
}

func TestOtherSchemesAreReadAndWritten(t *testing.T) {
	contents := testimage.FAT(t, 4*mib, oneFile, "-S", "2048")
	for folder, partition := range map[string]func(w workshop){
		"p2": func(w workshop) { w.tool("parted -s disk.img mklabel mac mkpart primary fat16 2048s 10239s") },
		"p1": func(w workshop) { w.tool("parted -s disk.img mklabel atari mkpart primary fat16 2048s 10239s") },
		"p3": func(w workshop) {
			testenv.RunWithInput(w, "o\nn\np\n3\n512\n+4M\nw\n", "fdisk", "-b", "2048", "disk.img")
		},
	} {
		t.Run(folder, func(t *testing.T) {
			w := newWorkshop(t)
			w.adopt(testimage.Blank(t, 6*mib))
			partition(w)
			testimage.Patch(t, "disk.img", mib, w.read(contents))
			w.succeeds("ls disk.img:/"+folder, "FILE")
			w.succeeds("cp note disk.img:/" + folder)
			testimage.Fsck(t, testimage.Cut(t, "disk.img", mib, 4*mib))
		})
	}
}

func TestAHybridISOIsNamed(t *testing.T) {
	w := newWorkshop(t)
	w.tool("xorriso -as mkisofs -quiet -J --protective-msdos-label -o disk.iso note")
	got := w.run("info disk.iso")
	if got.expect(t, 0, "ISO 9660"); strings.Contains(got.stdout, "too short") {
		t.Error(got.stdout)
	}
	w.succeeds("info --as partitions disk.iso", "MBR, 512-byte sectors")
}

func TestTheSuggestedOffsetWorks(t *testing.T) {
	w := newWorkshop(t)
	testenv.Check(t, os.WriteFile("disk.img", append(testimage.Noise("header", 4608), w.read("card.img")...), 0o644))
	w.fails("ls disk.img", "no known file system, but an MBR partition table starts at byte 4608", "--offset 4608")
	w.succeeds("cat --offset 4608 disk.img:/p2/name", "board")
}

func TestTheAdvisedRepairOfFATWorks(t *testing.T) {
	const dirtyFlag, firstFAT = 37, 512
	for name, damaged := range map[string]func(t *testing.T) string{
		"no boot sector": func(t *testing.T) string {
			path := testimage.FAT(t, 34*mib, oneFile, "-F", "32", "-s", "1")
			testimage.Patch(t, path, 0, make([]byte, 512))
			return path
		},
		"no exFAT boot sector": func(t *testing.T) string {
			path := testimage.ExFAT(t, 4*mib, oneFile)
			testimage.Patch(t, path, 0, make([]byte, 512))
			return path
		},
		"no media byte": func(t *testing.T) string {
			path := testimage.FAT(t, mib, oneFile, "-f", "1")
			testimage.Patch(t, path, firstFAT, []byte{0})
			testimage.Patch(t, path, dirtyFlag, []byte{1})
			return path
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorkshop(t)
			w.adopt(damaged(t))
			w.run("cp note disk.img:/").expect(t, 1, "not writable")
			for _, step := range regexp.MustCompile(`with: (.*)`).FindAllStringSubmatch(w.run("info disk.img").stdout, -1) {
				// A checker that has changed something exits with 1.
				words := strings.Fields(step[1])
				_ = testenv.Command(t, words[0], words[1:]...).Run()
			}
			w.succeeds("cp note disk.img:/")
			w.succeeds("cat disk.img:/FILE", string(testimage.Noise("FILE", 3000)))
			testimage.Fsck(t, "disk.img")
		})
	}
}

func TestNoCheckerIsAdvisedThatCannotHelp(t *testing.T) {
	w := newWorkshop(t)
	w.adopt(testimage.FAT(t, 4*mib, oneFile, "-F", "16", "-s", "1"))
	w.tool("truncate -s 5M disk.img")
	testimage.Patch(t, "disk.img", 19, []byte{0x00, 0x28}) // 10,240 sectors
	w.succeeds("cp note disk.img:/")
	testimage.Patch(t, "disk.img", 37, []byte{1})
	expectNoChecker := func(cause string) {
		got := w.run("info disk.img")
		if got.expect(t, 0, cause, "imgnfs cp", "--force"); strings.Contains(got.stdout, "fsck") {
			t.Error(got.stdout)
		}
	}
	expectNoChecker("no room for the last")

	w.adopt(testimage.FAT(t, 4*mib, nil, "-F", "16", "-s", "1"))
	testimage.Patch(t, "disk.img", 515, []byte{0xBF})
	expectNoChecker("disk errors")
	w.adopt(testimage.ExFAT(t, 4*mib, nil))
	testimage.Patch(t, "disk.img", 106, []byte{4})
	expectNoChecker("disk errors")
}
