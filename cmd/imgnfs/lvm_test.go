package main

import (
	"encoding/json"
	"os"
	"testing"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/report"
	"github.com/imgnfs/imgnfs/test/lvmtest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func dirtyExt2(t *testing.T) []byte {
	t.Helper()
	dirty := testimage.Ext(t, testimage.MiB, nil, "-t", "ext2")
	testenv.Run(t, "debugfs", "-w", "-R", "ssv state 0", dirty)
	contents, err := os.ReadFile(dirty)
	testenv.Check(t, err)
	return contents
}

func TestTheOriginOfASnapshotIsRepairedThroughLVM(t *testing.T) {
	g := lvmtest.Group{Name: "vg", Sizes: []int64{2 * testimage.MiB}, Volumes: []lvmtest.Volume{
		{Name: "root", Segments: []lvmtest.Segment{lvmtest.Linear(16, 0, 0)}, Contents: dirtyExt2(t)},
		{Name: "snap", Segments: []lvmtest.Segment{lvmtest.Linear(1, 0, 16)}},
		{Name: "snapshot0", Segments: []lvmtest.Segment{{Extents: 16, Text: `type = "snapshot" origin = "root" cow_store = "snap"`}}},
	}}
	path := lvmtest.Files(t, append(make([]byte, 8192), g.Build()[0]...))[0]
	imgnfs(t, "info", "--offset", "8192", path).expect(t, 0,
		"the origin of a snapshot", "losetup -fP --show -o 8192 ", "sudo e2fsck -f /dev/disk/by-id/dm-uuid-LVM-")
}

func TestLogicalVolumesAreDescribed(t *testing.T) {
	const size = testimage.MiB
	g := lvmtest.Group{Name: "vg", Sizes: []int64{2 * size, 2 * size}, Volumes: []lvmtest.Volume{
		lvmtest.Scattered("root", 16, dirtyExt2(t)), {Name: "data", Segments: []lvmtest.Segment{{Extents: 1, Text: `type = "thin"`}}},
	}}
	path := testimage.Partitioned(t, "gpt", g.Files(t)...)
	imgnfs(t, "info", path).expect(t, 0,
		"/p2: it is a physical volume of the LVM group vg", "/vg-data: an LVM thin volume is not supported; activate",
		"sudo vgchange -ay --select", "sudo e2fsck -f /dev/disk/by-id/dm-uuid-LVM-")
	imgnfs(t, "ls", path+":/vg-data").expectOneLine(t, "an LVM thin volume is not supported", "activate the group on Linux")
	imgnfs(t, "ls", path+":/p1").expectOneLine(t, "physical volume", "'imgnfs info' lists the logical volumes")

	var described report.Image
	testenv.Check(t, json.Unmarshal([]byte(imgnfs(t, "info", "--json", path).stdout), &described))
	want := report.LogicalVolume{Group: "vg", Name: "root", GroupUUID: g.UUID(""), UUID: g.UUID("root")}
	if p := described.Partitions[2]; p.Path != "/vg-root" || p.Number != 0 || p.Type != "striped" || *p.Logical != want || described.Partitions[0].Filesystem != "LVM" {
		t.Errorf("got %+v", described.Partitions)
	}
}
