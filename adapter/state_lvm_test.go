package adapter_test

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/go-git/go-billy/v5/util"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/ext2"
	"github.com/imgnfs/imgnfs/test/lvmtest"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

// crash returns what a power cut leaves of an ext volume, and a folder whose log alone has the directory "saved".
func crash(t *testing.T, contents []byte, journalName string) (left []byte, state string) {
	t.Helper()
	machine, running := simdisk.New(simdisk.Blank(mib).Patched(contents, 0)), t.TempDir()
	journal, err := disk.OpenJournal(disk.NewRegion(machine.Disk(), 0, mib, nil), disk.JournalOptions{State: disk.HostFolder(running), Name: journalName, Writable: true})
	testenv.Check(t, err)
	v, err := ext2.OpenWritable(journal, ext2.Options{}, volume.WriteOptions{FlushDelay: -1})
	testenv.Check(t, err)
	left, state = make([]byte, mib), t.TempDir()
	for _, name := range []string{"first", "saved"} {
		_, _ = machine.Image().ReadAt(left, 0)
		testenv.Check(t, v.Update(volume.Transaction{}, func(e volume.Editor) error {
			_, err := e.Create(v.Root(), name, volume.NewNode{Type: volume.Directory, Mode: 0o755})
			return err
		}))
	}
	testenv.Check(t, errors.Join(os.CopyFS(state, os.DirFS(running)), v.Close()))
	return left, state
}

// journalOf names the journal of a group's volume "lv". The name is a stored format.
func journalOf(g lvmtest.Group) string {
	return "lv." + strings.ReplaceAll(g.UUID("")+g.UUID("lv"), "-", "")
}

// imported is what vgimportclone makes of a copy of [oneVolume]: all its UUIDs are new but the logical volume's.
func imported(contents []byte) lvmtest.Group {
	g := oneVolume(contents)
	g.Name, g.Seed = "vg1", "clone"
	g.Edit = strings.NewReplacer(g.UUID("lv"), oneVolume(nil).UUID("lv")).Replace
	return g
}

func TestALogFollowsItsLogicalVolume(t *testing.T) {
	t.Parallel()
	pristine := ext4(t, 14*lvmtest.ExtentSize, oneFile).bytes()
	left, state := crash(t, pristine, journalOf(oneVolume(nil)))
	for name, c := range map[string]struct {
		change func(g *lvmtest.Group, v *lvmtest.Volume)
		// isOther means that the volume no longer holds what the log was written for.
		isOther bool
	}{
		"unchanged": {change: func(*lvmtest.Group, *lvmtest.Volume) {}},
		"renamed":   {change: func(g *lvmtest.Group, v *lvmtest.Volume) { g.Name, v.Name, v.Seed = "new", "name", "lv" }},
		"moved": {change: func(g *lvmtest.Group, v *lvmtest.Volume) {
			g.Sizes, *v = []int64{2 * mib, 2 * mib}, lvmtest.Scattered("lv", 16, left)
		}},
		"in a group with a new UUID":     {change: func(g *lvmtest.Group, _ *lvmtest.Volume) { *g = imported(left) }},
		"extended":                       {change: func(_ *lvmtest.Group, v *lvmtest.Volume) { v.Segments = append(v.Segments, lvmtest.Linear(3, 0, 0)) }},
		"reduced":                        {change: func(_ *lvmtest.Group, v *lvmtest.Volume) { v.Segments[0].Extents = 14 }},
		"made again over its contents":   {change: func(_ *lvmtest.Group, v *lvmtest.Volume) { v.Seed = "again" }},
		"made again and formatted":       {func(_ *lvmtest.Group, v *lvmtest.Volume) { v.Seed, v.Contents = "again", ext4(t, mib, nil).bytes() }, true},
		"restored from an earlier image": {func(_ *lvmtest.Group, v *lvmtest.Volume) { v.Contents = pristine }, true},
	} {
		t.Run(name, func(t *testing.T) {
			g := oneVolume(left)
			c.change(&g, &g.Volumes[0])
			path, saved := testimage.Partitioned(t, "gpt", g.Files(t)...), g.Name+"-"+g.Volumes[0].Name+"/saved"
			testenv.Check(t, os.CopyFS(path+".imgnfs", os.DirFS(state)))
			flatten := func() error {
				return adapter.Flatten(t.Context(), path, adapter.Options{Logger: slog.New(slog.DiscardHandler)}, adapter.FlattenTarget{Path: filepath.Join(t.TempDir(), "flat")})
			}
			if err := flatten(); !c.isOther && !errors.As(err, new(*adapter.PendingLogError)) {
				t.Errorf("flattening before the log is completed gives %v", err)
			}
			for _, writable := range []bool{false, true} {
				s := serveWith(t, path, adapter.Options{Writable: writable})
				if _, err := s.tree().Stat(saved); (err != nil) != c.isOther {
					t.Errorf("writable %v: %v\n%s", writable, err, s.log)
				}
				if writable {
					testenv.Check(t, util.WriteFile(s.tree(), saved+".txt", testimage.Noise("more", 600<<10), 0o644))
				}
				testenv.Check(t, s.image.Close())
			}
			testenv.Check(t, flatten())
			physical := slices.Collect(slices.Chunk(testDisk{t, path}.bytes()[mib:], int(g.Sizes[0])))
			testimage.Fsck(t, lvmtest.Files(t, g.Volumes[0].Gather(physical))[0])
		})
	}
}

func TestACloneLeavesItsOriginalsLogAlone(t *testing.T) {
	t.Parallel()
	pristine := ext4(t, mib, nil).bytes()
	left, state := crash(t, pristine, journalOf(oneVolume(nil)))
	for _, clone := range [][]byte{pristine, left} {
		path := testimage.Partitioned(t, "gpt", imported(clone).Files(t)[0], oneVolume(left).Files(t)[0])
		testenv.Check(t, os.CopyFS(path+".imgnfs", os.DirFS(state)))
		s := serveWith(t, path, adapter.Options{Writable: true})
		_, inOriginal := s.tree().Stat("vg-lv/saved")
		if _, inClone := s.tree().Stat("vg1-lv/saved"); inOriginal != nil || inClone == nil {
			t.Errorf("the original gives %v, and the clone %v\n%s", inOriginal, inClone, s.log)
		}
	}
}

// An offset was the only way into a logical volume before those were served.
func TestTheLogOfARunWithAnOffsetIsCompletedWithout(t *testing.T) {
	t.Parallel()
	const size = 4 * mib
	left, state := crash(t, ext4(t, mib, nil).bytes(), fmt.Sprintf("%d+%d", mib, size-mib))
	for folder, path := range map[string]string{
		"vg-lv": oneVolume(left).Files(t)[0],
		"p1":    testDisk{t, testimage.Blank(t, size)}.partition("2048,4096").patch(mib, string(left)).path,
	} {
		testenv.Check(t, os.CopyFS(path+".imgnfs", os.DirFS(state)))
		for _, writable := range []bool{false, true, false} {
			s := serveWith(t, path, adapter.Options{Writable: writable})
			if _, err := s.tree().Stat(folder + "/saved"); err != nil {
				t.Errorf("%s, writable %v: %v\n%s", folder, writable, err, s.log)
			}
			testenv.Check(t, s.image.Close())
		}
		if logs, _ := filepath.Glob(path + ".imgnfs/*.log"); logs != nil {
			t.Errorf("%s leaves %v", folder, logs)
		}
		testimage.Fsck(t, lvmtest.Files(t, testDisk{t, path}.bytes()[mib:][:mib])[0])
	}
}

func TestALogOfALogicalVolumeAtAnOffsetStopsAFlatten(t *testing.T) {
	t.Parallel()
	left, state := crash(t, ext4(t, mib, nil).bytes(), journalOf(oneVolume(nil)))
	path := lvmtest.Files(t, append(make([]byte, mib), oneVolume(left).Build()[0]...))[0]
	testenv.Check(t, os.CopyFS(path+".imgnfs", os.DirFS(state)))
	if err := adapter.Flatten(t.Context(), path, adapter.Options{}, adapter.FlattenTarget{Path: path + ".flat"}); !errors.As(err, new(*adapter.PendingLogError)) {
		t.Errorf("got %v", err)
	}
}

func TestHandlesInALogicalVolumeOutliveARestartAndAMove(t *testing.T) {
	t.Parallel()
	for _, removable := range []bool{false, true} {
		g, options := oneVolume(ext4(t, mib, nil).bytes()), adapter.Options{Writable: true, Removable: removable, StateDir: t.TempDir()}
		d := testDisk{t, g.Files(t)[0]}
		s := serveWith(t, d.path, options)
		testenv.Check(t, util.WriteFile(s.tree(), "vg-lv/new", []byte("new"), 0o644))
		handle := s.node("vg-lv/new").AcrossImage().Handle()
		testenv.Check(t, s.image.Close())

		g.Volumes[0].Contents = g.Volumes[0].Gather([][]byte{d.bytes()})
		g.Volumes[0].Segments = []lvmtest.Segment{lvmtest.Linear(1, 0, 40), lvmtest.Linear(20, 0, 0)}
		d.patch(0, string(g.Build()[0]))
		if node, err := serveWith(t, d.path, options).Resolve(handle[:]); err != nil || node.Attr.Size != 3 {
			t.Errorf("removable %v: got %+v, %v", removable, node.Attr, err)
		}
	}
}
