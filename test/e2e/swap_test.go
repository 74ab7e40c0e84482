//go:build linux

package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/nfsstat"
	"github.com/imgnfs/imgnfs/test/lab"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

const stale = nfsstat.Error(nfs.NFSStatusStale)

// labServer serves one reader as /card.
type labServer struct {
	*server
	reader  *testenv.Reader
	control string
}

func serveReader(t *testing.T, flags string) labServer {
	t.Helper()
	reader, dir := testenv.NewReader(t), t.TempDir()
	control := "--control=" + shortPath(t, "sock")
	return labServer{serve(t, flags+" --rw", control, "--state="+dir, "card="+reader.Path), reader, control}
}

// shortPath fits in a socket's address, as one under t.TempDir may not.
func shortPath(t *testing.T, name string) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "e2e") //nolint:usetesting // See above.
	testenv.Check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return filepath.Join(dir, name)
}

func (s labServer) ask(args ...string) string {
	s.t.Helper()
	return testenv.Run(s.t, os.Getenv(programVariable), append(args, s.control)...)
}

// awaitCard returns the root of the first partition, once it is not the given one.
func (s labServer) awaitCard(c *nfsclient.Client, not nfsclient.Handle) (root nfsclient.Handle) {
	s.t.Helper()
	await(s.t, "a card", func() bool {
		var err error
		root, err = c.Mount("/card/p1")
		return err == nil && !bytes.Equal(root, not)
	})
	return root
}

// writers create and fill files until stopped, and keep trying through every error.
type writers struct {
	calls, acknowledged atomic.Int64
	stopping            atomic.Bool
	all                 sync.WaitGroup
	// files maps each name to its handle, once its contents were acknowledged as stable.
	files sync.Map
}

func contentsOf(name string) []byte { return testimage.Noise(name, 9000) }

func startWriters(t *testing.T, address string, root, flashed nfsclient.Handle) *writers {
	t.Helper()
	w := new(writers)
	for id := range 4 {
		c := dial(t, "tcp", address, 3)
		w.all.Go(func() {
			for n := 0; !w.stopping.Load(); n++ {
				w.calls.Add(1)
				// A clone has this file too, under the same inode and generation.
				_, _ = c.Write(flashed, uint64(id), []byte{byte(n)}, nfsclient.Unstable)
				name := fmt.Sprintf("w%d-%d", id, n)
				made, err := c.Create(root, name, nfsclient.Guarded, nfsclient.Settings{})
				if err == nil {
					_, err = c.Write(made.Handle, 0, contentsOf(name), nfsclient.FileSync)
				}
				if err == nil {
					w.files.Store(name, made.Handle)
					w.acknowledged.Add(1)
				}
			}
		})
	}
	t.Cleanup(w.stop)
	return w
}

func (w *writers) stop() {
	w.stopping.Store(true)
	w.all.Wait()
}

func readAll(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	testenv.Check(t, err)
	return data
}

func copyOf(t *testing.T, path string) string {
	t.Helper()
	clone := filepath.Join(t.TempDir(), "clone.img")
	testenv.Run(t, "cp", "--sparse=always", path, clone)
	return clone
}

func TestASwapUnderLoadNeverWritesToTheNewCard(t *testing.T) {
	t.Parallel()
	tree := volumetest.Tree{testimage.Dir("files"), testimage.File("flashed", 4096)}
	for _, f := range formatsNamed("ext2", "ext4", "fat32", "exfat") {
		for _, clone := range []string{"as flashed", "as it is now"} {
			t.Run(f.name+"/"+clone, func(t *testing.T) {
				s := serveReader(t, locally)
				expectText(t, s.banner, "no card in the reader")
				first := f.make(t, tree)
				second, c := copyOf(t, first), dial(t, "tcp", s.address, 3)
				s.reader.Insert(first)
				root := s.awaitCard(c, nil)
				dir, _, _ := c.Lookup(root, "files")
				flashed, _, err := c.Lookup(root, "flashed")
				testenv.Check(t, err)
				load := startWriters(t, s.address, dir, flashed)
				await(t, "the load", func() bool { return load.acknowledged.Load() > 40 })

				s.reader.Pull()
				await(t, "the old handles to go stale", func() bool { _, err := c.GetAttr(root); return errors.Is(err, stale) })
				if clone == "as it is now" {
					await(t, "the reader to empty", func() bool { return strings.Contains(s.ask("status"), ": empty") })
					second = copyOf(t, first)
				}
				untouched := readAll(t, second)
				s.reader.Insert(second)
				s.awaitCard(c, root)
				calls, acknowledged := load.calls.Load(), load.acknowledged.Load()
				await(t, "more of the load", func() bool { return load.calls.Load() > calls+100 })
				if _, err := c.GetAttr(flashed); !errors.Is(err, stale) || load.acknowledged.Load() != acknowledged {
					t.Errorf("old handles work on the new card (%v)", err)
				}
				load.stop()

				s.reader.Pull()
				s.reader.Insert(first)
				await(t, "the old handles to revive", func() bool { _, err := c.GetAttr(root); return err == nil })
				for name, handle := range load.files.Range {
					if data, _, err := c.Read(handle.(nfsclient.Handle), 0, mib); err != nil || !bytes.Equal(data, contentsOf(name.(string))) {
						t.Fatalf("%s was acknowledged, and is not whole (%v)", name, err)
					}
				}
				expectText(t, s.ask("eject", "card"), "safe to pull")
				testimage.Fsck(t, first)
				if !bytes.Equal(readAll(t, second), untouched) {
					t.Error("the new card was written")
				}
			})
		}
	}
}

// Here the device stays open through the swap, as a USB reader's does.
func TestASwapUnderAnOpenDeviceIsNoticedBeforeTheNextWrite(t *testing.T) {
	t.Parallel()
	s := serveReader(t, locally)
	one := readAll(t, testimage.Ext(t, 16*mib, volumetest.Tree{testimage.File("flashed", 4096)}, "-t", "ext2"))
	both, c := testimage.Blank(t, 0), dial(t, "tcp", s.address, 3)
	testimage.Patch(t, both, 0, bytes.Repeat(one, 2))
	s.reader.Insert(both, "--sizelimit", fmt.Sprint(len(one)))
	root := s.awaitCard(c, nil)
	flashed, _, err := c.Lookup(root, "flashed")
	testenv.Check(t, err)
	// Acknowledged as unstable, so its metadata is still to be written when the card goes.
	_, err = c.Write(flashed, 0, testimage.Noise("pending", 100_000), nfsclient.Unstable)
	testenv.Check(t, err)

	testenv.Check(t, s.command.Process.Signal(syscall.SIGSTOP))
	await(t, "the server to stand still", func() bool {
		return !strings.ContainsAny(testenv.Run(t, "ps", "-L", "-o", "state=", "-p", fmt.Sprint(s.command.Process.Pid)), "RSD")
	})
	s.reader.Shift(int64(len(one)))
	testenv.Check(t, s.command.Process.Signal(syscall.SIGCONT))
	if _, err := c.Write(flashed, 0, []byte("late"), nfsclient.FileSync); !errors.Is(err, stale) {
		t.Errorf("a write after the swap got %v", err)
	}
	s.awaitCard(c, root)
	s.reader.Shift(0)
	await(t, "the old handles to revive", func() bool { _, err := c.GetAttr(flashed); return err == nil })
	s.stop()
	testimage.Fsck(t, testimage.Cut(t, both, 0, int64(len(one))))
	if !bytes.Equal(readAll(t, both)[len(one):], one) {
		t.Error("the new card was written")
	}
}

func TestAMountOutlivesItsCards(t *testing.T) {
	if !inLab(t) {
		return
	}
	s, dir := serveReader(t, toGuest), t.TempDir()
	first := testimage.Partitioned(t, "dos", testimage.FAT(t, 4*mib, volumetest.Tree{testimage.File("first", 1)}), testimage.Ext(t, 4*mib, nil))
	second := testimage.Ext(t, 4*mib, volumetest.Tree{testimage.File("second", 1)})
	guest := lab.Guest{Dir: dir}.Start(t, shellFunctions+`
		step() { touch $1; until [ -e $1.done ]; do sleep 0.05; done; }
		mount_nfs 3 /card /mnt
		echo "empty: [$(ls /mnt)]"
		step insert
		echo one: $(ls /mnt /mnt/p1)
		echo kept >/mnt/p1/note
		step swap
		echo two: $(ls /mnt /mnt/p1)
		touch /mnt/p1/refused 2>&1 || true
		step back
		echo three: $(ls /mnt /mnt/p1; cat /mnt/p1/note)`)
	c := dial(t, "tcp", s.address, 3)
	var root nfsclient.Handle
	for _, step := range [][]string{{"insert", first}, {"swap", second, "--read-only"}, {"back", first}} {
		if guest.Await(step[0]); root != nil {
			s.reader.Pull()
		}
		s.reader.Insert(step[1], step[2:]...)
		if root = s.awaitCard(c, root); step[1] == second {
			expectText(t, s.ask("status"), "write-protected", "192.0.2.2")
		}
		testenv.Check(t, os.WriteFile(filepath.Join(dir, step[0]+".done"), nil, 0o644))
	}
	expectText(t, guest.Wait(), "empty: []", "one: /mnt: p1 p2 /mnt/p1: first two: /mnt: p1 /mnt/p1: lost+found second",
		"Read-only file system", "three: /mnt: p1 p2 /mnt/p1: first note kept")
}

func TestAnEjectedCardCanBeFlashed(t *testing.T) {
	t.Parallel()
	s := serveReader(t, locally)
	c := dial(t, "tcp", s.address, 3)
	s.reader.Insert(testimage.Blank(t, 8*mib))
	await(t, "the blank card", func() bool { return strings.Contains(s.ask("status"), "no known file system") })
	// These need the device to themselves.
	testenv.Run(t, "mkfs.fat", "-I", "-n", "FIRST", s.reader.Path)
	root := s.awaitCard(c, nil)
	expectText(t, s.ask("eject", "/card"), "safe to pull")
	testenv.Run(t, "mke2fs", "-qF", "-L", "second", s.reader.Path)
	expectText(t, s.ask("status"), "ejected")
	s.ask("eject", "--undo", "card")
	expectText(t, s.ask("status"), "/card/p1 ext2", "writable second")
	if _, err := c.GetAttr(root); !errors.Is(err, stale) {
		t.Errorf("a handle from before got %v", err)
	}
}

func TestADeviceThatTheHostHasMountedIsRefused(t *testing.T) {
	if !inLab(t) {
		return
	}
	reader, dir := testenv.NewReader(t), t.TempDir()
	reader.Insert(testimage.Ext(t, 8*mib, nil, "-t", "ext4"))
	testenv.Run(t, "mount", reader.Path, dir)
	defer testenv.Run(t, "umount", dir)
	out, err := imgnfs(t, "serve", "--rw", "--state", t.TempDir(), reader.Path).CombinedOutput()
	if expectText(t, string(out), "this host has it mounted", "unmount it"); err == nil {
		t.Error("it exited with 0")
	}

	// One that is mounted later is not ours to call safe.
	link, control := filepath.Join(t.TempDir(), "reader"), "--control="+shortPath(t, "sock")
	s := labServer{server: serve(t, locally+" --rw --removable", "--state="+t.TempDir(), control, "card="+link), control: control}
	testenv.Check(t, os.Symlink(reader.Path, link))
	await(t, "the refusal", func() bool { return strings.Contains(s.ask("status"), "unusable") })
	out, err = imgnfs(t, "eject", control, "card").CombinedOutput()
	if expectText(t, string(out), "this host has it mounted"); err == nil {
		t.Error("eject exited with 0")
	}
}

func TestAHungCardStallsNoOtherExport(t *testing.T) {
	if !inLab(t) {
		return
	}
	// Writes to a loop device wait for as long as its file's own file system is frozen.
	host, dir := testenv.NewReader(t), t.TempDir()
	host.Insert(testimage.Ext(t, 32*mib, nil, "-t", "ext4"))
	testenv.Run(t, "mount", host.Path, dir)
	t.Cleanup(func() { testenv.Run(t, "umount", "--lazy", dir) })
	testenv.Run(t, "cp", testimage.FAT(t, 8*mib, nil), dir+"/card.img")
	s := serveReader(t, locally+" --metrics=127.0.0.1:8080 other="+testimage.Ext(t, 8*mib, nil))
	s.reader.Insert(dir + "/card.img")
	c := dial(t, "tcp", s.address, 3)
	root := s.awaitCard(c, nil)

	testenv.Run(t, "fsfreeze", "--freeze", dir)
	thaw := sync.OnceFunc(func() { testenv.Run(t, "fsfreeze", "--unfreeze", dir) })
	defer thaw()
	hung := make(chan error, 1)
	go func() {
		_, err := c.Mkdir(root, "late", nfsclient.Settings{})
		hung <- err
	}()
	await(t, "the write to hang", func() bool {
		return strings.TrimSpace(strings.ReplaceAll(string(readAll(t, "/sys/block/"+filepath.Base(s.reader.Path)+"/inflight")), "0", "")) != ""
	})
	other := s.mount("/other")
	other.expectFile(other.put("file", "text"), "file", "text")
	expectText(t, s.ask("status"), "/other ext2")
	expectText(t, s.ask("eject", "other"), "safe to pull")
	expectText(t, testenv.Run(t, "busybox", "wget", "-qO-", "http://127.0.0.1:8080/metrics"), `imgnfs_export_writable{export="/card/p1"} 1`)
	if len(hung) > 0 {
		t.Fatal("the card did not hang")
	}
	thaw()
	testenv.Check(t, <-hung)
	s.stop()
}
