package ntfs_test

import (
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

const (
	junctionTag = 0xA0000003
	symlinkTag  = 0xA000000C
	aliasTag    = 0x8000001B
)

// putLink makes a link as MS-FSCC 2.1.2 describes it. The name for printing comes first, as mklink has it.
func putLink(t testing.TB, path string, tag uint32, target string) {
	t.Helper()
	printed, substitute := wide("printed\x00"), wide(target)
	data := words(uint32(len(printed)|len(substitute)<<16), uint32(len(printed)-2)<<16)
	if tag == junctionTag {
		testenv.Check(t, os.Mkdir(path, 0o755))
	} else {
		testenv.Check(t, os.WriteFile(path, nil, 0o644))
		isRelative := map[bool]uint32{false: 1}[strings.HasPrefix(target, `\??\`)]
		data = append(data, words(isRelative)...)
	}
	data = slices.Concat(data, printed, substitute, wide("\x00"))
	if tag == aliasTag {
		data = append(words(3), wide("Package\x00Package!App\x00"+target+"\x000\x00")...)
	}
	setReparsePoint(t, path, tag, data)
}

func TestWindowsLinks(t *testing.T) {
	links := []struct {
		path         string
		tag          uint32
		stored, want string
		// resolves means that ntfs-3g must lead to the same file.
		resolves bool
	}{
		{"Documents and Settings", junctionTag, `\??\C:\Users`, "Users", true},
		{"Users/Ann/My Music", junctionTag, `\??\C:\USERS\ann\Music\`, "../../Users/Ann/Music", true},
		{"Users/Ann/relative", symlinkTag, `Music\song`, "Music/song", true},
		{"Users/Ann/up", symlinkTag, `..\Ann\Music\song`, "../Ann/Music/song", true},
		{"Users/absolute", symlinkTag, `\??\E:\Users\Ann\Music\song`, "../Users/Ann/Music/song", true},
		{"Users/rooted", symlinkTag, `\Users\Ann\Music\song`, "../Users/Ann/Music/song", true},
		{"Users/root", symlinkTag, `\`, "..", false},
		{"Users/escape", symlinkTag, `\..\..\etc`, "../etc", false},
		{"Users/through", junctionTag, `\??\C:\Documents and Settings\Ann`, "../Documents and Settings/Ann", false},
		{"Users/short", junctionTag, `\??\C:\PROGRA~1`, "../Program Files", false},
		{"Users/app.exe", aliasTag, `C:\Program Files\app.exe`, "../Program Files/app.exe", false},
		{"elsewhere", junctionTag, `\??\D:\Games`, "D:/Games", false},
		{"drive", junctionTag, `\??\D:\`, "D:/", false},
		{"mounted", junctionTag, `\??\Volume{1-2}\`, "Volume{1-2}/", false},
		{"share", symlinkTag, `\??\UNC\server\share`, "UNC/server/share", false},
	}
	image := testimage.NTFS(t, 2*mib, nil)
	change(t, image, `mkdir -p Users/Ann/Music 'Program Files'; touch Users/Ann/Music/song 'Program Files/app.exe'
		setfattr -n system.ntfs_dos_name -v PROGRA~1 'Program Files'`)
	testimage.MountNTFS(t, image, "rw", func(dir string) {
		for _, link := range links {
			putLink(t, filepath.Join(dir, link.path), link.tag, link.stored)
		}
	})
	v := open(t, image)
	testimage.MountNTFS(t, image, "ro", func(dir string) {
		for _, link := range links {
			attr := volumetest.Find(t, v, link.path)
			got, err := v.ReadLink(attr.Ref)
			if err != nil || got != link.want || attr.Type != volume.Symlink || attr.Size != int64(len(got)) {
				t.Errorf("%s: got %q of size %d, %v; want %q", link.path, got, attr.Size, err, link.want)
			}
			if theirs, err := filepath.EvalSymlinks(filepath.Join(dir, link.path)); link.resolves && theirs != filepath.Join(dir, link.path, "..", got) {
				t.Errorf("%s: ntfs-3g leads to %s, %v", link.path, theirs, err)
			}
		}
	})
}

func TestFilesWhoseBytesAreElsewhereFail(t *testing.T) {
	const cloudTag = 0x9000601A
	refusals := map[string]string{
		"encrypted": "encrypted", "dedup": "deduplicated", "cloud/offline": "cloud", "cloud/partial": "cloud",
		"wim": "WIM archive", "future": "algorithm 9", "container": "0x80000018",
	}
	tree := volumetest.Tree{testimage.Dir("cloud"), testimage.File("cloud/fetched", 9000)}
	for name := range refusals {
		tree = append(tree, testimage.File(name, 9000))
	}
	image := testimage.NTFS(t, 2*mib, tree)
	change(t, image, "truncate -s 100000 cloud/partial; setfattr -n system.ntfs_attrib_be -v 0x00001000 cloud/offline")
	testimage.MountNTFS(t, image, "rw", func(dir string) {
		for _, name := range []string{"cloud/fetched", "cloud/offline", "cloud/partial", "cloud"} {
			setReparsePoint(t, dir+"/"+name, cloudTag, words(1))
		}
		setReparsePoint(t, dir+"/dedup", 0x80000013, words(1))
		setReparsePoint(t, dir+"/container", 0x80000018, words(1))
		setReparsePoint(t, dir+"/wim", wofTag, words(1, 1, 2, 0))
		setReparsePoint(t, dir+"/future", wofTag, words(1, 2, 1, 9))
	})
	editData(t, image, "encrypted", func(a []byte) { a[0x0D] |= 0x40 })
	v := open(t, image)
	expectContents(t, v, "cloud/fetched", testimage.Noise("cloud/fetched", 9000))
	for name, want := range refusals {
		_, err := read(t, v, name)
		mapErr := v.Map(volumetest.Find(t, v, name).Ref, 0, 1, func(volume.Extent) bool { return true })
		if !is[*volume.UnsupportedError](err) || !strings.Contains(err.Error(), want) || mapErr == nil {
			t.Errorf("%s: got %v and %v, want %q", name, err, mapErr, want)
		}
	}
}

func TestWindowsOwnSmallSystemFilesAreRegular(t *testing.T) {
	tree := volumetest.Tree{testimage.File("IO.SYS", 0), testimage.File("BOOTNXT", 1), testimage.File("desktop.ini", 24)}
	image := testimage.NTFS(t, 2*mib, tree)
	change(t, image, "setfattr -n system.ntfs_attrib_be -v 0x00000007 *")
	conform(t, image, tree)
	if mode := volumetest.Find(t, open(t, image), "IO.SYS").Mode; mode != 0o555 {
		t.Errorf("a read-only file has the mode %o", mode)
	}
}
