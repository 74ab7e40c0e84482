package lvm_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/mbr/lvm"
	"github.com/imgnfs/imgnfs/test/lvmtest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func load(t *testing.T, paths []string) (physical [][]byte) {
	t.Helper()
	for _, path := range paths {
		data, err := os.ReadFile(path)
		testenv.Check(t, err)
		physical = append(physical, data)
	}
	return physical
}

// expectAsListed compares the volumes with what lvs says, and returns them.
func expectAsListed(t *testing.T, tools *lvmtest.Tools, paths []string) []*lvm.LogicalVolume {
	t.Helper()
	volumes := assemble(load(t, paths)...)
	var got []string
	for _, v := range volumes {
		got = append(got, fmt.Sprintf("/dev/mapper/%s,%s,%s,%d", v.MapperName(), v.GroupUUID, v.UUID, v.Size))
	}
	want := strings.Fields(tools.Run("lvs --noheadings --separator , --units b --nosuffix -o lv_dm_path,vg_uuid,lv_uuid,lv_size"))
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}
	return volumes
}

func TestLVMChangesAGroupOfOurMaking(t *testing.T) {
	t.Parallel()
	g := sample()
	g.TextAt = lvmtest.AreaSize - 4096
	paths := g.Files(t)
	tools := lvmtest.Attach(t, paths...)
	expectAsListed(t, tools, paths)
	wrapped := false
	for _, command := range []string{
		"lvrename my-vg/plain Other+1.x", "lvextend -l +3 my-vg/Other+1.x $0", "vgrename my-vg 2-nd", "lvchange --addtag a#b 2-nd/a-b",
		"pvchange -y --metadataignore y $0", "lvcreate -Zn -l 2 -n last 2-nd", "vgexport 2-nd", "vgimport 2-nd", "vgchange -y --systemid elsewhere 2-nd",
	} {
		tools.Run(command)
		physical := load(t, paths)
		location := physical[1][lvmtest.AreaStart+40:]
		wrapped = wrapped || binary.LittleEndian.Uint64(location)+binary.LittleEndian.Uint64(location[8:]) > lvmtest.AreaSize
		for i, v := range assemble(physical...)[:2] {
			if v.Err != nil || len(v.Conditions) > 0 || !bytes.HasPrefix(contentsOf(t, v), g.Volumes[i].Contents) {
				t.Fatalf("after %s, the contents differ, or: %v %v", command, v.Err, v.Conditions)
			}
		}
		if strings.HasPrefix(command, "lvcreate") {
			expectAsListed(t, tools, paths)
		}
	}
	if !wrapped {
		t.Error("no text wrapped")
	}
}

func TestAGroupOfLVMsMaking(t *testing.T) {
	t.Parallel()
	paths := []string{testimage.Blank(t, 5*mib), testimage.Blank(t, 5*mib), testimage.Blank(t, 5*mib)}
	tools := lvmtest.Attach(t, paths...)
	for _, command := range []string{
		"pvcreate --pvmetadatacopies 2 --bootloaderareasize 1m $0", "pvcreate --pvmetadatacopies 0 --labelsector 3 $1", "pvcreate --dataalignmentoffset 7s $2",
		"vgcreate -s 32k vg $0 $1 $2", "lvcreate -Zn -l 5 -n a vg $2:9-13", "lvextend -l +3 vg/a $1:4-6", "lvextend -l +2 vg/a $0:0-1",
		"lvcreate -Zn -l 6 -i 3 -I 4k -n striped vg", "lvcreate -Zn -l 1 -p r -n ro vg", "lvcreate -Zn -l 1 --type zero -n zeros vg",
	} {
		tools.Run(command)
	}
	expectSummary(t, expectAsListed(t, tools, paths), "a; striped; ro read-only-feature; zeros: an LVM zero volume is not supported")

	// Noise in the extents that the commands named must come back in their order.
	physical, want := load(t, paths), testimage.Noise("a", 10*32<<10)
	rest := want
	for _, run := range []struct{ pv, first, count int }{{2, 9, 5}, {1, 4, 3}, {0, 0, 2}} {
		var start int
		_, err := fmt.Sscan(tools.Run(fmt.Sprint("pvs --noheadings --units b --nosuffix -o pe_start $", run.pv)), &start)
		testenv.Check(t, err)
		rest = rest[copy(physical[run.pv][start+run.first*32<<10:][:run.count*32<<10], rest):]
	}
	if !bytes.Equal(contentsOf(t, assemble(physical...)[0]), want) {
		t.Error("the contents differ")
	}

	tools.Run("vgremove -f vg")
	expectSummary(t, assemble(load(t, paths)...), "")
	// The first disk of the old group comes back, and the others have left it.
	const missing = ": a volume with extents on a missing disk is not supported; "
	expectSummary(t, assemble(physical[0], physical[1], load(t, paths)[2])[:2], strings.TrimSuffix("a"+missing+"striped"+missing, "; "))
}
