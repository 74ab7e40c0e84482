//go:build linux

package e2e

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// churn creates, overwrites and removes files in a volume, and returns what each should hold.
func churn(t *testing.T, s *server, export string, seed uint64) map[string][]byte {
	t.Helper()
	c := dial(t, "tcp", s.address, 3)
	dir, err := c.Mount(export)
	testenv.Check(t, err)
	files, random, noise := map[string][]byte{}, rand.New(rand.NewPCG(seed, 0)), testimage.Noise(export, mib)
	for range 250 {
		name := fmt.Sprint("file", random.IntN(40))
		if files[name] != nil && random.IntN(4) == 0 {
			_, err = c.Remove(dir, name)
			testenv.Check(t, err)
			delete(files, name)
			continue
		}
		made, err := c.Create(dir, name, nfsclient.Unchecked, nfsclient.Settings{})
		testenv.Check(t, err)
		off, data := random.IntN(150_000), noise[random.IntN(mib/2):][:1+random.IntN(100_000)]
		_, err = c.Write(made.Handle, uint64(off), data, nfsclient.Stability(random.IntN(3)))
		testenv.Check(t, err)
		files[name] = append(files[name], make([]byte, max(0, off+len(data)-len(files[name])))...)
		copy(files[name][off:], data)
	}
	made, err := c.Create(dir, "last", nfsclient.Unchecked, nfsclient.Settings{})
	testenv.Check(t, err)
	_, err = c.Commit(made.Handle)
	testenv.Check(t, err)
	return files
}

func TestHeavyWritesThroughOverlaysLeaveTheBaseAndFlattenClean(t *testing.T) {
	t.Parallel()
	const size = 16 * mib
	tree := volumetest.Tree{testimage.File("kept", 100_000)}
	base := testimage.Partitioned(t, "dos", testimage.FAT(t, size, tree), testimage.Ext(t, size, tree, "-t", "ext4"))
	packed, dir := packAs(t, base, "zstd -c IN"), t.TempDir()
	expectUnchanged(t, base)
	expectUnchanged(t, packed)
	at := func(name string) string { return filepath.Join(dir, name) }
	boards := map[string]string{"a": base, "b": base, "c": packed}
	args := []string{"--unpack-dir", at("cache")}
	for name, image := range boards {
		args = append(args, "--overlay", name+"="+at(name+".cow"), name+"="+image)
	}
	flatten := func(name string) []string {
		return []string{"flatten", "--unpack-dir", at("cache"), "--overlay", at(name + ".cow"), boards[name], at(name + ".img")}
	}

	s, want := serve(t, onLoopback, args...), map[string]map[string][]byte{}
	for i, export := range []string{"/a/p1", "/a/p2", "/b/p1", "/c/p2"} {
		want[export] = churn(t, s, export, uint64(i))
	}
	expectRefusal(t, flatten("a"), "another program is using it")
	c := dial(t, "tcp", s.address, 3)
	root, err := c.Mount("/c/p2")
	testenv.Check(t, err)
	_, err = c.Mkdir(root, "just before the kill", nfsclient.Settings{})
	testenv.Check(t, err)
	s.kill()
	expectRefusal(t, flatten("c"), "interrupted run", "imgnfs serve --overlay "+at("c.cow"))
	out, err := imgnfs(t, "ls", "--unpack-dir", at("cache"), "--overlay", at("c.cow"), packed+":/p2").Output()
	testenv.Check(t, err)
	expectText(t, string(out), "just before the kill")
	serve(t, onLoopback, args...).stop()

	for name := range boards {
		testenv.Check(t, imgnfs(t, flatten(name)...).Run())
		var stat syscall.Stat_t
		if testenv.Check(t, syscall.Stat(at(name+".img"), &stat)); stat.Size != 2*size+2*mib || stat.Blocks*512 > stat.Size*3/4 {
			t.Errorf("%s has %d bytes in %d blocks", name, stat.Size, stat.Blocks)
		}
		fat, ext := testimage.Cut(t, at(name+".img"), mib, size), testimage.Cut(t, at(name+".img"), mib+size, size)
		testimage.Fsck(t, fat)
		testimage.Fsck(t, ext)
		fromFAT, fromExt := t.TempDir(), t.TempDir()
		testenv.Run(t, "mcopy", "-i", fat, "::*", fromFAT)
		testenv.Run(t, "debugfs", "-R", "rdump / "+fromExt, ext)
		expectChurned(t, fromFAT, want["/"+name+"/p1"])
		expectChurned(t, fromExt, want["/"+name+"/p2"])
	}
}

func expectChurned(t *testing.T, dir string, want map[string][]byte) {
	t.Helper()
	if paths, _ := filepath.Glob(filepath.Join(dir, "file*")); len(paths) != len(want) {
		t.Errorf("there are %d files, want %d", len(paths), len(want))
	}
	check := func(name string, data []byte) {
		if got, err := os.ReadFile(filepath.Join(dir, name)); !bytes.Equal(got, data) {
			t.Errorf("%s differs: %v", name, err)
		}
	}
	check("kept", testimage.Noise("kept", 100_000))
	for name, data := range want {
		check(name, data)
	}
}

// killAfterAChange leaves a log.
func killAfterAChange(t *testing.T, args ...string) {
	t.Helper()
	s := serve(t, onLoopback, args...)
	c := dial(t, "tcp", s.address, 3)
	root, err := c.Mount("/disk")
	testenv.Check(t, err)
	_, err = c.Mkdir(root, "ghost", nfsclient.Settings{})
	testenv.Check(t, err)
	s.kill()
}

func TestALogIsNeverTakenForAnothers(t *testing.T) {
	t.Parallel()
	base, layer := testimage.Ext(t, 2*mib, nil), filepath.Join(t.TempDir(), "a.cow")
	killAfterAChange(t, "--overlay", layer, base)
	testenv.Check(t, os.Remove(layer))
	s := serve(t, onLoopback, "--overlay", layer, base)
	if listing := testenv.Run(t, "nfs-ls", s.url("/disk")); strings.Contains(listing, "ghost") {
		t.Errorf("a new overlay has its predecessor's changes:\n%s", listing)
	}
	s.stopQuietly()

	killAfterAChange(t, "--rw", base)
	expectRefusal(t, []string{"serve", "--overlay", layer + "2", base}, "interrupted run", "imgnfs serve --rw")
	expectRefusal(t, []string{"flatten", base, layer + ".img"}, "interrupted run", "imgnfs serve --rw")
}

func TestAnOverlayOnADeviceKeepsItsFolderAndItsLogBesideIt(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	image, layer := testimage.FAT(t, 2*mib, nil), filepath.Join(t.TempDir(), "a.cow")
	expectUnchanged(t, image)
	device := strings.TrimSpace(testenv.Run(t, "losetup", "--find", "--show", "--read-only", image))
	defer testenv.Run(t, "losetup", "--detach", device)
	s := serve(t, onLoopback, "--overlay", layer, "card="+device)
	root, err := dial(t, "tcp", s.address, 3).Mount("/card/p1")
	testenv.Check(t, err)
	_, err = dial(t, "tcp", s.address, 3).Mkdir(root, "made", nfsclient.Settings{})
	testenv.Check(t, err)
	s.kill()
	if logs, _ := filepath.Glob(layer + ".imgnfs/*.log"); len(logs) != 1 {
		t.Errorf("the logs are %q", logs)
	}
	out, _ := imgnfs(t, "ls", "--overlay", layer, device+":/p1").CombinedOutput()
	expectText(t, string(out), "made")
}
