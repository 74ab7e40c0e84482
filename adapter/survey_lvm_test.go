package adapter_test

import (
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/test/lvmtest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

const (
	inGroup = "it is a physical volume of the LVM group vg"
	alsoLVM = "the disk also holds LVM, which --as lvm opens"
)

// oneVolume describes a physical volume of 4 MiB, which has some contents in its second MiB.
func oneVolume(contents []byte) lvmtest.Group {
	return lvmtest.Group{Name: "vg", Sizes: []int64{4 * mib}, Volumes: []lvmtest.Volume{
		{Name: "lv", Segments: []lvmtest.Segment{lvmtest.Linear(16, 0, 15)}, Contents: contents},
	}}
}

func TestLVMOnDisksWithAPast(t *testing.T) {
	t.Parallel()
	ext := ext4(t, mib, oneFile).bytes()
	whole := func(t *testing.T) testDisk { return testDisk{t, oneVolume(ext).Files(t)[0]} }
	partitioned := func(t *testing.T, paths ...string) testDisk {
		return testDisk{t, testimage.Partitioned(t, "dos", paths...)}
	}
	for name, run := range map[string]func(t *testing.T){
		"none": func(t *testing.T) {
			whole(t).expect(readings{
				"": "p1/" + inGroup + "; vg-lv/ext4 written", "lvm+vg-lv:ext": "p1/" + inGroup + "; vg-lv/ext4 written",
				"vg-other:ext": "it cannot be read as chosen: it has no logical volume vg-other",
				"vg-lv:fat":    "vg-lv: it cannot be read as chosen: it holds no fat volume",
			})
		},
		"a label under a later ext": func(t *testing.T) {
			// BusyBox's mke2fs keeps the first KiB.
			d := whole(t).patch(1024, string(ext[1024:]))
			d.expect(readings{"": "p1/" + inGroup + "; vg-lv/ext4 ambiguous ambiguous; " + alsoExt})
			// Most physical volumes have no second copy to outlast it.
			d.patch(4*mib-lvmtest.AreaSize, "gone").expect(readings{
				"": "ext4 ambiguous; the disk also holds LVM", "ext": "ext4 written; the disk also holds LVM",
				"lvm": "it cannot be read as chosen: it holds no lvm volume",
			})
		},
		"whole metadata beside FAT": func(t *testing.T) {
			fat := fat12(t, mib/2, oneFile, "-R", "256").bytes()
			const alsoFAT = "; the disk also holds FAT12, which --as fat opens"
			whole(t).patch(0, string(fat[:512])).patch(128<<10, string(fat[128<<10:])).expect(readings{
				"": "p1/" + inGroup + "; vg-lv/ext4 ambiguous" + alsoFAT, "lvm": "p1/" + inGroup + "; vg-lv/ext4 written" + alsoFAT,
				"fat": "FAT12 written; " + alsoLVM,
			})
		},
		"a later table": func(t *testing.T) {
			whole(t).partition("4096,2048").put(2*mib, fat12(t, mib, nil).path, mib).expect(readings{"": "p1/FAT12 written; " + alsoLVM})
		},
		"a table with nothing known in it": func(t *testing.T) {
			whole(t).partition("4096,2048").expect(readings{
				"":    "p1/" + inGroup + "; vg-lv/ext4 ambiguous; " + alsoTable,
				"lvm": "p1/" + inGroup + "; vg-lv/ext4 written; " + alsoTable,
			})
		},
		"swap over a partition's label": func(t *testing.T) {
			const swap = "; p1 also holds swap"
			partitioned(t, whole(t).patch(4086, "SWAPSPACE2").path).expect(readings{
				"": "p1/" + inGroup + "; vg-lv/ext4 ambiguous" + swap, "p1:lvm": "p1/" + inGroup + "; vg-lv/ext4 written" + swap,
			})
		},
		"a partition that another overlaps": func(t *testing.T) {
			d := partitioned(t, whole(t).path)
			d.patch(462, "\x00\x00\x00\x00\x83\x00\x00\x00\x00\x20\x00\x00\x08\x00\x00\x00")
			d.expect(readings{"": "p1/" + inGroup + "; p2/" + unknown + "; vg-lv/ext4 overlapping"})
		},
		"half of a mirror": func(t *testing.T) {
			member := func() testDisk {
				return whole(t).resize(5 * mib).join(testimage.MD{Version: "1.0", Level: 1, Size: 5 * mib})
			}
			const array = " also holds the metadata of Linux RAID 1"
			member().expect(readings{"": "p1/" + inGroup + "; vg-lv/ext4 array-member; the disk" + array})
			partitioned(t, member().path).expect(readings{"": "p1/" + inGroup + "; vg-lv/ext4 array-member; p1" + array})
			partitioned(t, whole(t).path).join(testimage.MD{Version: "0.90", Level: 1, Size: 6 * mib}).expect(readings{
				"": "p1/" + inGroup + "; vg-lv/ext4 array-member; the disk" + array,
			})
		},
		"part of a stripe": func(t *testing.T) {
			whole(t).resize(3 * mib).join(testimage.MD{Version: "0.90", Size: 3 * mib}).expect(readings{
				"": "one member of Linux RAID 0 is not supported; the disk also holds what starts like LVM, which --as lvm opens",
			})
		},
		"two groups of one name": func(t *testing.T) {
			first, second := oneVolume(ext), oneVolume(ext)
			second.Seed = "second"
			partitioned(t, first.Files(t)[0], second.Files(t)[0]).expect(readings{
				"": "p1/" + inGroup + "; p2/" + inGroup + "; vg-lv~" + first.UUID("")[:6] + "/ext4 written; vg-lv~" + second.UUID("")[:6] + "/ext4 written",
			})
		},
		"two formats in a logical volume": func(t *testing.T) {
			d := whole(t).patch(mib+32769, "CD001")
			const iso = "; vg-lv also holds ISO 9660"
			d.expect(readings{"": "p1/" + inGroup + "; vg-lv/ext4 ambiguous" + iso, "vg-lv:ext": "p1/" + inGroup + "; vg-lv/ext4 written" + iso})
		},
		"a disk in a logical volume": func(t *testing.T) {
			inner := testDisk{t, testimage.Blank(t, mib)}.partition("128,").bytes()
			testDisk{t, oneVolume(inner).Files(t)[0]}.expect(readings{
				"": "p1/" + inGroup + "; vg-lv/an MBR partition table within a logical volume is not supported",
			})
		},
	} {
		t.Run(name, run)
	}
}

// Clients of a release that served only the first partition hold the folder's handle.
func TestLogicalVolumesChangeNoOtherHandle(t *testing.T) {
	t.Parallel()
	boot := fat12(t, mib, oneFile).path
	handles := func(second string) (all []adapter.Handle) {
		s := serve(t, testimage.Partitioned(t, "gpt", boot, second))
		for _, path := range []string{"/x", "/x/p1"} {
			dir, err := s.MountForClient(root, path)
			testenv.Check(t, err)
			all = append(all, dir.Handle())
		}
		return all
	}
	if !slices.Equal(handles(testimage.Blank(t, 4*mib)), handles(oneVolume(ext4(t, mib, nil).bytes()).Files(t)[0])) {
		t.Error("the handles differ")
	}
}

func TestALogicalVolumeIsFoundInAFolderThatIgnoresCase(t *testing.T) {
	t.Parallel()
	g := oneVolume(fat12(t, mib, oneFile).bytes())
	g.Name = "VolGroup"
	s := serve(t, g.Files(t)[0])
	for _, name := range []string{"VolGroup-lv", "VOLGROUP-LV"} {
		s.node(name + "/file")
	}
}
