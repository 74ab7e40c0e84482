package adapter_test

import (
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

func (s served) expectExports(want ...string) {
	s.Helper()
	var got []string
	for _, x := range s.List() {
		got = append(got, strings.TrimSpace(x.Path()+" "+x.Info().Format))
	}
	if !slices.Equal(got, want) {
		s.Errorf("exports are %q, want %q", got, want)
	}
}

func TestContentsDecideAndForeignPartitionsAreNamed(t *testing.T) {
	swap := testimage.Blank(t, mib)
	testenv.Run(t, "mkswap", swap)
	for _, label := range []string{"dos", "gpt"} {
		// All four have the Linux type.
		s := serve(t, testimage.Partitioned(t, label,
			testimage.FAT(t, mib, nil), swap, testimage.Blank(t, mib), testimage.Ext(t, 4*mib, nil, "-t", "ext4")))
		s.expectExports("/x", "/x/p1 FAT12", "/x/p4 ext4")
		foreign, ok := errors.AsType[*volume.UnsupportedError](s.image.Partitions[1].Err)
		if !ok || foreign.What != "swap" || !errors.Is(s.image.Partitions[2].Err, volume.ErrUnrecognised) {
			t.Errorf("%s: partitions are %+v", label, s.image.Partitions)
		}
	}
}

func TestABootSectorIsNotAPartitionTable(t *testing.T) {
	serve(t, testimage.FAT(t, 2*mib, nil)).expectExports("/x FAT12")
	serve(t, testimage.FAT(t, 2*mib, nil, "--mbr=y")).expectExports("/x FAT12")
}

func TestATableWinsOverTheFileSystemThatItReplaced(t *testing.T) {
	path := testimage.Ext(t, 4*mib, nil)
	testenv.RunWithInput(t, "label: dos\nstart=2048, size=2048\n", "sfdisk", "-q", "--no-tell-kernel", "--wipe", "never", path)
	serve(t, path).expectExports("/x ext2")
	testenv.Run(t, "mkfs.fat", "--offset", "2048", path, "1024")
	serve(t, path).expectExports("/x", "/x/p1 FAT12")
}

func TestAShortImageServesWhatIsIntact(t *testing.T) {
	tree := testimage.PortableTree()[:3]
	path := testimage.Partitioned(t, "gpt", testimage.FAT(t, mib, tree), testimage.Ext(t, 4*mib, tree), testimage.FAT(t, mib, nil))
	testenv.Check(t, os.Truncate(path, 5*mib))
	s := serve(t, path)
	s.expectExports("/x", "/x/p1 FAT12", "/x/p2 ext2")
	conditions := s.node("p2/readme").Export().Info().Conditions
	if len(conditions) != 1 || conditions[0].Kind != volume.CutOff || !errors.Is(s.image.Partitions[2].Err, disk.ErrCutOff) {
		t.Errorf("conditions %+v, last partition %v", conditions, s.image.Partitions[2].Err)
	}
}

func TestADeviceAlwaysHasAFolderThatOutlivesItsCard(t *testing.T) {
	testenv.NeedRoot(t)
	var folders []adapter.Handle
	for _, image := range []string{testimage.FAT(t, mib, nil), card} {
		device := strings.TrimSpace(testenv.Run(t, "losetup", "--find", "--show", "--read-only", image))
		defer testenv.Run(t, "losetup", "--detach", device)
		s := serve(t, device)
		if format := s.node("p1").Export().Info().Format; format != "FAT12" {
			t.Errorf("p1 is %q", format)
		}
		folders = append(folders, s.node("/").Handle())
	}
	if folders[0] != folders[1] {
		t.Errorf("the folder's handle changed: %x", folders)
	}
}

func TestExportNames(t *testing.T) {
	for path, want := range map[string]string{
		"/a/raspios.img": "raspios", "disk.img.raw": "disk", "debian-12.5.img": "debian-12.5", "/dev/sdb": "sdb",
		".hidden": ".hidden", "my.card-v2.IMG": "my.card-v2", "end.": "end.",
	} {
		if got := adapter.DefaultName(path); got != want {
			t.Errorf("DefaultName(%q) = %q, want %q", path, got, want)
		}
	}
	s := serve(t, card)
	for _, name := range []string{"", "..", "a/b", "bell\a", "\xff", strings.Repeat("n", 251)} {
		if err := s.Add(name, s.image); !errors.Is(err, adapter.ErrBadName) {
			t.Errorf("%q: got %v", name, err)
		}
	}
	if err := s.Add("x", s.image); !errors.Is(err, adapter.ErrNameTaken) {
		t.Errorf("a second x: got %v", err)
	}
}

func TestABareVolumeCanBeExported(t *testing.T) {
	s := serve(t, card)
	testenv.Check(t, s.AddVolume("own", s.image.Partitions[1].Volume))
	etc, err := s.Mount(root, "/own/etc")
	testenv.Check(t, err)
	handle := etc.Handle()
	if found, err := s.Resolve(handle[:]); err != nil || found.Export().Path() != "/own" || found.Attr != s.node("p2/etc").Attr {
		t.Errorf("got %+v, %v", found, err)
	}
	expectError(t, "a name that is taken", s.AddVolume("x", s.image.Partitions[0].Volume), adapter.ErrNameTaken)
}

func TestCheckRefusesWhatAttachWould(t *testing.T) {
	missing := t.TempDir() + "/missing"
	expectError(t, "a missing image", adapter.Check("x", missing, adapter.Options{}), os.ErrNotExist)
	expectError(t, "a missing card", adapter.Check("x", missing, adapter.Options{Removable: true}), nil)
	expectError(t, "a bad name", adapter.Check("..", card, adapter.Options{}), adapter.ErrBadName)
}
