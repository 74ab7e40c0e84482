//go:build unix

package main

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func TestCpCopiesATreeIntoExt2(t *testing.T) {
	tree := slices.DeleteFunc(testimage.UnixTree(), func(f volumetest.File) bool { return f.Type > volume.Symlink })
	source, image, back := testimage.WriteTree(t, tree), testimage.Ext(t, 3*mib, nil, "-t", "ext2"), t.TempDir()
	// The second run replaces what the first made. The sparse file fits only with its holes.
	imgnfs(t, "cp", source, image+":/new").expect(t, 0)
	imgnfs(t, "cp", source+"/.", image+":/new").expect(t, 0)
	testimage.Fsck(t, image)
	testenv.Run(t, "debugfs", "-R", "rdump /new "+back, image)
	testenv.Run(t, "diff", "-r", "--no-dereference", source, back+"/new")
	imgnfs(t, "ls", "-l", image+":/new").expect(t, 0, "-rw-r--r--   2     0     0       4096 2021-03-0", "-rwx--x--x   1")
	if names := namesIn(t, filepath.Dir(image)); names != "disk.img" {
		t.Errorf("beside the image are %q", names)
	}
}

func TestCpCopiesWhatFATCanHold(t *testing.T) {
	good := testimage.PortableTree()
	source := testimage.WriteTree(t, append(good, testimage.Symlink("link", "x"), testimage.File("what?", 1), testimage.File("upper.txt", 1), testimage.File("huge", 5*mib)))
	image, back := testimage.FAT(t, 4*mib, nil), t.TempDir()
	imgnfs(t, "cp", source+"/.", image+":/").expect(t, 1,
		"link: this file system cannot store that", "what?: this file system does not allow that name", "upper.txt: the volume cannot tell", "huge: no space")
	testimage.Fsck(t, image)
	testenv.Run(t, "mcopy", "-s", "-i", image, "::*", back)
	testenv.Run(t, "diff", "-r", testimage.WriteTree(t, good), back)
}

func TestCpIntoAnImageSaysWhatIsWrong(t *testing.T) {
	data, err := os.ReadFile(card)
	testenv.Check(t, err)
	image := writeFile(t, "card.img", data)
	imgnfs(t, "cp", card, image+":/").expectOneLine(t, "no such partition", "/p1")
	imgnfs(t, "cp", card, image+":/p1/no/such").expectOneLine(t, "no such file", "imgnfs ls")
	imgnfs(t, "cp", card+":/p1", image+":/p2").expectOneLine(t, "one image to another", "host first")
	imgnfs(t, "cp", card, image+"x:/p1").expectOneLine(t, "card.imgx", "check the path")
	imgnfs(t, "cp", "--state", card, card, image+":/p1").expectOneLine(t, "log cannot be kept", "--state")
	imgnfs(t, "cp", image, image+":/p1").expect(t, 1, "it is the image itself")
}

func TestADirtyVolumeIsReadOnlyUntilItsCommandIsRun(t *testing.T) {
	ext, fat, note := testimage.Ext(t, 2*mib, nil, "-t", "ext2"), testimage.FAT(t, 16*mib, nil, "-F", "16"), writeFile(t, "note", nil)
	testenv.Run(t, "debugfs", "-w", "-R", "ssv state 0", ext)
	const linuxDirtyByte = 37
	testimage.Patch(t, fat, linuxDirtyByte, []byte{1})
	places := map[string]string{ext: ":/", fat: ":/", testimage.Partitioned(t, "dos", ext): ":/p1"}
	if os.Geteuid() == 0 {
		places[testimage.Partitioned(t, "dos", fat)] = ":/p1"
	}
	for image, place := range places {
		imgnfs(t, "cp", note, image+place).expectOneLine(t, "not writable", "--force")
		imgnfs(t, "cp", "--force", note, image+place).expect(t, 0)
		imgnfs(t, "serve", "--rw", "--force", image).expect(t, 0, " writable", "forced")

		// The flag was not ours to clear.
		served := imgnfs(t, "serve", "--rw", image)
		served.expect(t, 0, "read-only", "repair it with: ")
		repair := regexp.MustCompile(`repair it with: (.*)`).FindStringSubmatch(served.stdout)[1]
		// A checker that repairs something exits with 1, and e2fsck asks unless told not to.
		repair = strings.NewReplacer("sudo ", "", "e2fsck -f", "e2fsck -fp").Replace(repair)
		testenv.Run(t, "sh", "-c", "PATH=$PATH:/usr/sbin:/sbin; "+repair+" || [ $? = 1 ]")
		if r := imgnfs(t, "info", image); strings.Contains(r.stdout, "not writable") {
			t.Errorf("after %s:\n%s", repair, r.stdout)
		}
	}
}
