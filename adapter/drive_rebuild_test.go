//go:build unix

package adapter_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

// builders are shell functions that make an image whose file /kernel holds their first argument.
const builders = `
PATH=$PATH:/sbin:/usr/sbin
tree() { rm -rf tree; mkdir tree; printf %s "$1" >tree/kernel; touch -d @1700000000 tree/kernel tree; }
ext() { tree "$1"; mke2fs -qF -t ext4 -d tree "${2:-disk.img}" 8M; }
reproducible() {
	tree "$1"
	E2FSPROGS_FAKE_TIME=1700000000 mke2fs -qF -t ext4 -U 11111111-2222-3333-4444-555555555555 -d tree disk.img 8M
	touch -d @1700000000 disk.img
}
fat() { rm -f disk.img; mkfs.fat -C disk.img 4096; edit_fat "$1"; }
edit_fat() { tree "$1"; mcopy -om -i disk.img tree/kernel ::; }
edit_ext() { tree "$1"; printf 'rm kernel\nwrite tree/kernel kernel\n' | debugfs -w disk.img; }
`

// buildFolder is a folder in which other programs work on an image that is being served as /x.
type buildFolder struct {
	served
	dir   string
	drive *adapter.Drive
	log   *testenv.Log
}

func newBuildFolder(t *testing.T, script, image string, options adapter.Options) *buildFolder {
	t.Helper()
	for _, tool := range []string{"mke2fs", "debugfs", "mkfs.fat", "mcopy"} {
		testenv.Tool(t, tool)
	}
	w := &buildFolder{served: served{T: t}, dir: t.TempDir(), log: new(testenv.Log)}
	w.run(script)
	w.start(image, options)
	return w
}

func (w *buildFolder) start(image string, options adapter.Options) {
	w.Helper()
	if options.Overlay != "" {
		options.Overlay = w.path(options.Overlay)
	}
	options.Logger = slog.New(slog.NewTextHandler(w.log, nil))
	w.Exports = new(adapter.Exports)
	drive, err := w.Attach(w.Context(), "x", w.path(image), options)
	testenv.Check(w, err)
	w.Cleanup(func() { _ = drive.Close(context.WithoutCancel(w.Context())) })
	w.drive = drive
}

func (w *buildFolder) path(name string) string { return filepath.Join(w.dir, name) }

func (w *buildFolder) run(script string) {
	w.Helper()
	testenv.Run(w, "sh", "-ec", `cd "$0"`+builders+script, w.dir)
}

// awaitState waits until the drive has noticed more changes than so many, and is in a state.
func (w *buildFolder) awaitState(changes uint64, state adapter.DriveState) adapter.DriveStatus {
	w.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(5 * time.Millisecond) {
		status := w.drive.Status()
		if status.Changes > changes && status.State == state && (status.Image == nil || status.Image.Check() == nil) {
			return status
		} else if time.Now().After(deadline) {
			w.Fatalf("the drive is %+v, want %s; it logged:\n%s", status, state, w.log)
		}
	}
}

func (w *buildFolder) resolve(handle adapter.Handle) adapter.Node {
	w.Helper()
	node, err := w.Resolve(handle[:])
	testenv.Check(w, err)
	return node
}

func (w *buildFolder) expectStale(handles ...adapter.Handle) {
	w.Helper()
	for i, handle := range handles {
		if _, err := w.Resolve(handle[:]); !errors.Is(err, volume.ErrStale) {
			w.Errorf("old handle %d gives %v", i, err)
		}
	}
}

func (w *buildFolder) expectKernel(dir adapter.Handle, want string) adapter.Node {
	w.Helper()
	kernel, err := w.resolve(dir).Lookup(root, "kernel")
	testenv.Check(w, err)
	got := make([]byte, 100)
	n, _, err := w.resolve(kernel.Handle()).Read(root, got, 0)
	if string(got[:n]) != want || err != nil {
		w.Errorf("the kernel is %q (%v), want %q", got[:n], err, want)
	}
	return kernel
}

func TestAReadOnlyExportFollowsItsImage(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ image, first, next string }{
		"rebuilt":              {"disk.img", "ext $v", "ext $v"},
		"rebuilt reproducibly": {"disk.img", "reproducible $v", "reproducible $v"},
		"deleted and rebuilt":  {"disk.img", "fat $v", "fat $v"},
		"replaced":             {"disk.img", "ext $v", "ext $v new.img; mv new.img disk.img"},
		"linked anew":          {"latest", "ext $v $v; ln -s $v latest", "ext $v $v; ln -sf $v latest"},
		"edited by debugfs":    {"disk.img", "ext $v", "edit_ext $v"},
		"edited by mcopy":      {"disk.img", "fat $v", "edit_fat $v"},
		"packed again":         {"disk.img.gz", "ext $v; gzip -1 disk.img", "ext $v; gzip -1f disk.img"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var options adapter.Options
			options.Container.Cache = container.Cache(t.TempDir())
			w := newBuildFolder(t, "v=v1; "+c.first, c.image, options)
			top := w.node("/")
			kernel, mounted := w.expectKernel(top.Handle(), "v1"), top.Handle()
			var old []adapter.Handle
			for _, version := range []string{"v2", "v3"} {
				changes := w.drive.Status().Changes
				old = append(old, kernel.Handle())
				w.run("v=" + version + "; " + c.next)
				// A call that was under way may still get the old file, and nothing else.
				if got := make([]byte, 2); version == "v2" {
					if _, _, err := kernel.Read(root, got, 0); string(got) != "v1" && !errors.Is(err, volume.ErrStale) {
						t.Errorf("a late read got %q, %v", got, err)
					}
				}
				if status := w.awaitState(changes, adapter.Serving); status.ChangeErr != nil {
					t.Errorf("a read-only drive has the fault %v", status.ChangeErr)
				}
				w.expectStale(old...)
				kernel = w.expectKernel(mounted, version)
				before := top.Attr
				if top = w.resolve(mounted); top.Attr.Modified.Equal(before.Modified) || top.Attr.Changed.Equal(before.Changed) {
					t.Errorf("the root's times have not moved from %v, so clients would keep its old listing", before.Modified)
				}
			}
		})
	}
}

func TestHandlesOfANewBuildSurviveARestart(t *testing.T) {
	t.Parallel()
	w := newBuildFolder(t, "fat v1", "disk.img", adapter.Options{})
	mounted := w.node("/").Handle()
	w.run("edit_fat v2")
	w.awaitState(0, adapter.Serving)
	kernel := w.expectKernel(mounted, "v2").Handle()
	testenv.Check(t, w.drive.Close(t.Context()))
	w.start("disk.img", adapter.Options{})
	if got, want := w.resolve(kernel).Handle(), w.expectKernel(mounted, "v2").Handle(); got != want {
		t.Errorf("the handle leads to %x, want %x", got, want)
	}
}

func TestTheRootsOfPartitionsSurviveARebuild(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "sfdisk")
	const partitioned = `disk() {
		ext "$1" p1; truncate -s 0 disk.img; truncate -s 10M disk.img
		echo 2048,16384,83 | sfdisk -q --no-tell-kernel disk.img; dd if=p1 of=disk.img bs=1M seek=1 conv=notrunc
	}; `
	w := newBuildFolder(t, partitioned+"disk v1", "disk.img", adapter.Options{})
	folder, p1 := w.node("/").Handle(), w.node("/p1").Handle()
	kernel := w.expectKernel(p1, "v1").Handle()

	w.run("rm disk.img")
	if status := w.awaitState(0, adapter.Unusable); !errors.Is(status.Err, os.ErrNotExist) {
		t.Errorf("the cause is %v", status.Err)
	}
	w.expectStale(folder, p1, kernel)
	w.run(partitioned + "disk v2")
	w.awaitState(0, adapter.Serving)
	w.expectStale(kernel)
	w.expectKernel(p1, "v2")
	if now, err := w.resolve(folder).Lookup(root, "p1"); err != nil || now.Handle() != w.resolve(p1).Handle() {
		t.Errorf("the folder's p1 is %x, %v", now.Handle(), err)
	}
}

func TestARootKeepsItsFileIDInAnotherFormat(t *testing.T) {
	t.Parallel()
	w := newBuildFolder(t, "ext v1", "disk.img", adapter.Options{})
	var mounts []adapter.Node
	for _, next := range []string{"fat v2", "ext v2"} {
		mounts = append(mounts, w.node("/").AcrossImage())
		changes := w.drive.Status().Changes
		w.run(next)
		w.awaitState(changes, adapter.Serving)
		for _, mount := range mounts {
			w.expectKernel(mount.Handle(), "v2")
			handle := mount.Handle()
			tree, path, err := w.Handler(*root).FromHandle(handle[:])
			testenv.Check(t, err)
			info, err := tree.Lstat(tree.Join(path...))
			testenv.Check(t, err)
			if own, other := w.resolve(handle).Attr.FileID, info.(interface{ Node() adapter.Node }).Node().Attr.FileID; own != mount.Attr.FileID || other != own {
				t.Errorf("after %q the root's id is %d, and %d through go-nfs, want %d", next, own, other, mount.Attr.FileID)
			}
		}
	}
}

func TestAnImageBeyondALinkedWorkingDirectoryIsNoChange(t *testing.T) {
	w := newBuildFolder(t, "ext v1; mkdir -p real/sub; cp disk.img real; ln -s real/sub link", "disk.img", adapter.Options{})
	t.Chdir(w.path("link"))
	image, err := adapter.Open("../disk.img", adapter.Options{Writable: true})
	testenv.Check(t, err)
	tree, err := image.Filesystem()
	testenv.Check(t, err)
	testenv.Check(t, tree.MkdirAll("/first", 0o755))
	// A new link has the path looked at now.
	w.run("test -d real/disk.img.imgnfs; ln real/disk.img backup")
	testenv.Check(t, errors.Join(image.Check(), image.Close()))
}

func TestLookingAtAnImageIsNoChange(t *testing.T) {
	t.Parallel()
	for _, writable := range []bool{false, true} {
		w := newBuildFolder(t, "ext v1", "disk.img", adapter.Options{Writable: writable})
		mounted := w.node("/").Handle()
		w.run("cp disk.img backup; ln disk.img link; chmod 600 disk.img; e2fsck -fn disk.img; debugfs -R ls disk.img")
		w.expectKernel(mounted, "v1")
		if status := w.drive.Status(); status.Changes != 0 || status.Image.Check() != nil {
			t.Errorf("the drive is %+v: %s", status, w.log)
		}
	}
}

func TestAWritableExportStopsForAnotherProgram(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		first, next string
		overlay     string
		want        error
		then        adapter.DriveState
	}{
		"rebuilt":           {"ext v1", "ext v2", "", disk.ErrModified, adapter.Serving},
		"edited by debugfs": {"ext v1", "edit_ext v2", "", disk.ErrModified, adapter.Serving},
		"edited by mcopy":   {"fat v1", "edit_fat v2", "", disk.ErrModified, adapter.Serving},
		"replaced":          {"ext v1", "ext v2 new.img; mv new.img disk.img", "", disk.ErrReplaced, adapter.Serving},
		"emptied":           {"ext v1", ": >disk.img", "", disk.ErrModified, adapter.Unusable},
		"deleted":           {"ext v1", "rm disk.img", "", disk.ErrReplaced, adapter.Unusable},
		"overlay deleted":   {"ext v1", "rm a.cow", "a.cow", disk.ErrReplaced, adapter.Unusable},
		"overlay emptied":   {"ext v1", ": >a.cow", "a.cow", disk.ErrModified, adapter.Unusable},
		"base edited":       {"fat v1", "edit_fat v2", "a.cow", disk.ErrModified, adapter.Unusable},
		"base replaced":     {"ext v1", "ext v2 new.img; mv new.img disk.img", "a.cow", disk.ErrReplaced, adapter.Unusable},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newBuildFolder(t, c.first, "disk.img", adapter.Options{Writable: true, Overlay: c.overlay})
			top, kernel := w.node("/"), w.node("/kernel")
			testenv.Check(t, w.tree().MkdirAll("/first", 0o755))
			w.run(c.next)
			left, _ := os.ReadFile(w.path("disk.img"))

			_, writeErr := kernel.Write(root, []byte("a day of work"), 0, adapter.Stable)
			_, commitErr := kernel.Commit(root)
			if !errors.Is(writeErr, volume.ErrStale) || !errors.Is(commitErr, volume.ErrStale) {
				t.Errorf("a write gave %v, and a commit %v", writeErr, commitErr)
			}
			if status := w.awaitState(0, c.then); !errors.Is(status.ChangeErr, c.want) {
				t.Errorf("the cause is %v, want %v", status.ChangeErr, c.want)
			}
			if now, _ := os.ReadFile(w.path("disk.img")); !bytes.Equal(now, left) {
				t.Error("the image is not as the other program left it")
			}
			if logs, _ := filepath.Glob(w.path("*.imgnfs/*.log")); len(logs) > 0 && !strings.HasPrefix(name, "base") {
				t.Errorf("%v could be replayed", logs)
			}
			if !strings.Contains(w.log.String(), "level=ERROR msg=\"stopped writing") {
				t.Errorf("the log is:\n%s", w.log)
			}
			if c.then == adapter.Serving {
				w.expectStale(kernel.Handle())
				if _, err := w.expectKernel(top.Handle(), "v2").Write(root, []byte("x"), 0, adapter.Stable); !errors.Is(err, volume.ErrReadOnly) {
					t.Errorf("a write to the new contents gave %v", err)
				}
			}
		})
	}
}

func TestWritingResumesOnRequest(t *testing.T) {
	t.Parallel()
	w := newBuildFolder(t, "ext v1", "disk.img", adapter.Options{Writable: true})
	mounted := w.node("/").Handle()
	w.run("ext v2")
	w.awaitState(0, adapter.Serving)
	testenv.Check(t, w.drive.Uneject(t.Context()))
	_, err := w.expectKernel(mounted, "v2").Write(root, []byte("v3"), 0, adapter.Stable)
	testenv.Check(t, errors.Join(err, w.drive.Status().ChangeErr, w.drive.Eject(t.Context())))
	testimage.Fsck(t, w.path("disk.img"))

	// What is put in after an eject is another image, which must get no write that was meant for this one.
	w.run("ext v4")
	testenv.Check(t, w.drive.Uneject(t.Context()))
	w.expectStale(mounted)
}

func TestALogIsNotReplayedOntoARestoredCopy(t *testing.T) {
	t.Parallel()
	w := newBuildFolder(t, "fat v1", "disk.img", adapter.Options{Writable: true})
	testenv.Check(t, w.tree().MkdirAll("/first", 0o755))
	w.run("cp disk.img backup")
	testenv.Check(t, w.tree().MkdirAll("/second", 0o755))
	w.run("cp backup disk.img")
	if err := w.drive.Close(t.Context()); !errors.Is(err, disk.ErrModified) && w.drive.Status().Changes == 0 {
		t.Errorf("closing gave %v", err)
	}
	w.start("disk.img", adapter.Options{Writable: true})
	testenv.Check(t, w.drive.Close(t.Context()))
	w.run("cmp backup disk.img")
}

func TestAnImageThatIsMovedAwayIsLeftWhole(t *testing.T) {
	t.Parallel()
	w := newBuildFolder(t, "ext v1", "disk.img", adapter.Options{Writable: true})
	_, err := w.node("/kernel").Write(root, []byte("v2"), 0, adapter.Unstable)
	testenv.Check(t, err)
	w.run("mv disk.img kept.img")
	w.awaitState(0, adapter.Unusable)
	testimage.Fsck(t, w.path("kept.img"))
	w.run(`test "$(debugfs -R 'cat kernel' kept.img)" = v2`)
}

func TestARemovableFileThatIsEditedIsAnotherCard(t *testing.T) {
	t.Parallel()
	w := newBuildFolder(t, "fat v1", "disk.img", adapter.Options{Writable: true, Removable: true, StateDir: t.TempDir()})
	kernel := w.node("/p1/kernel")
	w.run("edit_fat v2")
	if _, err := kernel.Write(root, []byte("xx"), 0, adapter.Stable); !errors.Is(err, volume.ErrStale) {
		t.Errorf("a write gave %v", err)
	}
	w.run(`test "$(mtype -i disk.img ::kernel)" = v2; fsck.fat -n disk.img`)
}
