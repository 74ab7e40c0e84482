package main

import (
	"bytes"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func TestAnOffsetFindsAFileSystemOrATable(t *testing.T) {
	w := newWorkshop(t)
	for _, offset := range []string{"98304", "96K", "96KiB", "192s", "card=96k"} {
		w.succeeds("cat --offset "+offset+" card.img:/name", "board")
	}
	header := testimage.Noise("header", 1536)
	testenv.Check(t, os.WriteFile("wrapped.img", append(header, w.read("card.img")...), 0o644))
	w.succeeds("info --offset 3s wrapped.img", "at offset 1536", "/p1   34304 ")
	w.succeeds("cp --offset 3s note wrapped.img:/p2")
	testimage.Fsck(t, testimage.Cut(t, "wrapped.img", 1536+96<<10, 160<<10))
	if got := testenv.Run(t, "debugfs", "-R", "cat note", "wrapped.img?offset=99840"); got != "new\n" || !bytes.HasPrefix(w.read("wrapped.img"), header) {
		t.Errorf("the note is %q, or the header changed", got)
	}
}

func TestARepairIsNeverAimedAtAContainer(t *testing.T) {
	w := newWorkshop(t)
	testenv.Run(t, "debugfs", "-w", "-R", "ssv state 0", "card.img?offset=98304")
	w.tool("gzip -k card.img")
	w.succeeds("info card.img.gz", "imgnfs flatten card.img.gz flat.img", "e2fsck -f 'flat.img?offset=98304'")
	w.succeeds("flatten card.img.gz flat.img", "marked dirty")
	w.succeeds("info --offset 96K card.img", "e2fsck -f 'card.img?offset=98304'")
}

func TestOddPartitionTables(t *testing.T) {
	tree := volumetest.Tree{testimage.File("file", 3000)}
	sound := testimage.Partitioned(t, "gpt", testimage.FAT(t, mib, tree), testimage.Ext(t, mib, tree))
	w := newWorkshop(t)
	const wipePrimary, wipeBackup = "dd if=/dev/zero of=odd.img seek=1 count=33 conv=notrunc", "truncate -s 3M odd.img"
	for damage, note := range map[string]string{
		"sgdisk --hybrid=2 odd.img": "GPT, 512",
		wipePrimary:                 "its backup is used",
		wipeBackup:                  "backup GPT is unusable",
		"truncate -s +5M odd.img":   "GPT, 512",
	} {
		testenv.Check(t, os.WriteFile("odd.img", w.read(sound), 0o644))
		w.tool(damage)
		w.succeeds("info odd.img", note)
		w.succeeds("cat odd.img:/p1/file odd.img:/p2/file", strings.Repeat(string(testimage.Noise("file", 3000)), 2))
		before := w.read("odd.img")
		w.succeeds("cp note odd.img:/p2")
		testimage.Fsck(t, testimage.Cut(t, "odd.img", 2*mib, mib))
		if after := w.read("odd.img"); !bytes.Equal(before[:2*mib], after[:2*mib]) || !bytes.Equal(before[3*mib:], after[3*mib:]) {
			t.Errorf("%s: bytes outside the partition changed", damage)
		}
	}
	w.tool("truncate -s 2560K odd.img")
	w.tool("cp " + sound + " cut.img")
	w.tool("truncate -s 2560K cut.img")
	w.succeeds("info cut.img", "524288 bytes too short", "p2: not writable")
	w.succeeds("cat cut.img:/p2/file", string(testimage.Noise("file", 3000)))
	w.run("cp note cut.img:/p2").expect(t, 1, "not writable")
	w.succeeds("cp note cut.img:/p1")

	w.tool(wipePrimary)
	w.fails("ls odd.img", "GPT", "--offset")
	w.succeeds("ls --offset 1M odd.img", "file")
}

func TestNamesThatAreNotUTF8(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the host may not store such names")
	}
	const folder, name = "caf\xe9", "caf\xe9/\xff\xfe.txt"
	image := testimage.Ext(t, mib, volumetest.Tree{testimage.Dir(folder), testimage.File(name, 10)})
	w := newWorkshop(t)
	w.succeeds("ls "+image, `caf\xe9`+"\n")
	w.succeeds("ls "+image+":/"+folder, `\xff\xfe.txt`+"\n")
	w.succeeds("cp " + image + ":/" + folder + " .")
	if !bytes.Equal(w.read(filepath.FromSlash(name)), testimage.Noise(name, 10)) {
		t.Error("the copy differs")
	}
	w.succeeds("cp " + folder + " card.img:/p2")
	if got := testenv.Run(t, "debugfs", "-R", "cat "+name, "card.img?offset=98304"); got != string(testimage.Noise(name, 10)) {
		t.Errorf("debugfs reads %q", got)
	}
	w.run("cp "+folder+" card.img:/p1").expect(t, 1, `caf\xe9`)
	testimage.Fsck(t, testimage.Cut(t, "card.img", 32<<10, 64<<10))
}
