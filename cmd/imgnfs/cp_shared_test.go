package main

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/imgnfs/imgnfs/test/appletest"
)

// backups is a volume of linked folders, as Time Machine makes.
type backups struct {
	appletest.HFSPlus
	private uint32
}

func newBackups() *backups {
	b := &backups{HFSPlus: appletest.HFSPlus{BlockSize: 512}}
	b.private = b.folder(appletest.Root, ".HFS+ Private Directory Data\r")
	return b
}

func (b *backups) folder(parent uint32, name string) uint32 {
	return b.Add(appletest.Item{Parent: parent, Name: name, Mode: 0o40755})
}

func (b *backups) shared() uint32 { return b.folder(b.private, fmt.Sprint("dir_", 16+len(b.Items))) }

func (b *backups) link(parent uint32, name string, target uint32) {
	b.Add(appletest.Item{Parent: parent, Name: name, Mode: 0o100444, Flags: 0x20, Special: target, FinderType: "fdrpMACS"})
}

func TestCpCopiesEachBackupOfNestedLinkedFolders(t *testing.T) {
	b := newBackups()
	home, photos := b.shared(), b.shared()
	b.link(appletest.Root, "monday", home)
	b.link(appletest.Root, "tuesday", home)
	b.link(home, "photos", photos)
	b.Add(appletest.Item{Parent: b.folder(photos, "2020"), Name: "cat", Mode: 0o100644, Data: []byte("meow")})
	out := t.TempDir()
	imgnfs(t, "cp", writeFile(t, "backups.img", b.Build())+":/", out).expect(t, 0)
	for _, day := range []string{"monday", "tuesday"} {
		if got, err := os.ReadFile(filepath.Join(out, day, "photos", "2020", "cat")); string(got) != "meow" {
			t.Errorf("%s: got %q, %v", day, got, err)
		}
	}

	b.link(photos, "again", home)
	imgnfs(t, "cp", writeFile(t, "cycle.img", b.Build())+":/", t.TempDir()).expect(t, 1, "/monday/photos/again/photos/again: ", "damaged")
}

func TestCpBoundsTheCopiesOfALinkedFolder(t *testing.T) {
	b := newBackups()
	outer, inner, innermost := b.shared(), b.shared(), b.shared()
	for i := range 32 {
		b.link(appletest.Root, fmt.Sprintf("%02d", i), outer)
		b.link(outer, fmt.Sprintf("%02d", i), inner)
	}
	b.link(inner, "last", innermost)
	b.folder(innermost, "leaf")
	imgnfs(t, "cp", writeFile(t, "many.img", b.Build())+":/", t.TempDir()).expect(t, 1, "/31/08/last/leaf: ", "more than 1000 places")
}
