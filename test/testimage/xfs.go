package testimage

import (
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// XFS makes an image of the tree with mkfs.xfs, which also gets the options. It needs no root, and at least 16 MiB.
// The tree must be one that [ForPrototype] leaves alone, but for its times, which become the present.
func XFS(t testing.TB, size int64, tree volumetest.Tree, options ...string) string {
	t.Helper()
	image, prototype := Blank(t, size), filepath.Join(t.TempDir(), "prototype")
	testenv.Check(t, os.WriteFile(prototype, []byte(prototypeOf(t, tree)), 0o644))
	mkfs := testenv.Command(t, "mkfs.xfs", slices.Concat([]string{"-q", "-p", prototype}, options, []string{image})...)
	// These are how its own test suite gets volumes of less than 300 MB.
	mkfs.Env = append(mkfs.Env, "TEST_DIR=1", "TEST_DEV=1", "QA_CHECK_FS=1")
	if out, err := mkfs.CombinedOutput(); err != nil {
		t.Fatalf("%v: %v\n%s", mkfs.Args, err, out)
	}
	return image
}

// ForPrototype takes from a tree what the prototype file of mkfs.xfs cannot say: spaces, times, hard links and the
// sticky bit. Long links go too, which older versions write without their header.
func ForPrototype(tree volumetest.Tree) (fit volumetest.Tree) {
	for _, f := range tree {
		if f.LinkOf == "" && len(f.Target) < 100 {
			f.Path, f.Modified, f.Mode = strings.ReplaceAll(f.Path, " ", "_"), time.Time{}, f.Mode&^volume.Sticky
			fit = append(fit, f)
		}
	}
	return fit
}

func prototypeOf(t testing.TB, tree volumetest.Tree) string {
	children, contents := map[string]volumetest.Tree{}, t.TempDir()
	for _, f := range tree {
		children[path.Dir(f.Path)] = append(children[path.Dir(f.Path)], f)
	}
	var text strings.Builder
	var describe func(dir string)
	describe = func(dir string) {
		for _, f := range children[dir] {
			mode := []byte{" -dlbcp"[f.Type], '-', '-'}
			if f.Mode&volume.SetUID != 0 {
				mode[1] = 'u'
			}
			if f.Mode&volume.SetGID != 0 {
				mode[2] = 'g'
			}
			fmt.Fprintf(&text, "%s %s%03o %d %d ", path.Base(f.Path), mode, f.Mode&0o777, f.UID, f.GID)
			switch f.Type {
			case volume.Regular:
				source := os.DevNull
				if f.Size > 0 {
					source = filepath.Join(contents, fmt.Sprint(text.Len()))
					testenv.Check(t, os.WriteFile(source, f.Content(0, f.Size), 0o644))
				}
				text.WriteString(source)
			case volume.Symlink:
				text.WriteString(f.Target)
			case volume.BlockDevice, volume.CharDevice:
				fmt.Fprint(&text, f.Device.Major, f.Device.Minor)
			case volume.Directory:
				text.WriteString("\n")
				describe(f.Path)
			}
			text.WriteString("\n")
		}
		text.WriteString("$")
	}
	describe(".")
	return fmt.Sprintf("unused\n0 0\nd--755 %d %d\n%s\n", os.Geteuid(), os.Getegid(), &text)
}
