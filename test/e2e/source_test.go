//go:build linux

package e2e

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

const onLoopback = "--listen=127.0.0.1:0 --portmap=off"

// packAs runs a tool whose arguments name IN and OUT, or that packs IN to its standard output.
func packAs(t *testing.T, image, line string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "packed.bin")
	words := strings.Fields(line)
	for i := range words {
		words[i] = strings.NewReplacer("IN", image, "OUT", path).Replace(words[i])
	}
	if out := testenv.Run(t, words[0], words[1:]...); !strings.Contains(line, "OUT") {
		testenv.Check(t, os.WriteFile(path, []byte(out), 0o644))
	}
	return path
}

func expectRefusal(t *testing.T, args []string, wants ...string) {
	t.Helper()
	out, err := imgnfs(t, args...).CombinedOutput()
	if expectText(t, string(out), wants...); err == nil {
		t.Errorf("%v succeeded", args)
	}
}

func TestOneDiskInEachContainerServesTheSameTree(t *testing.T) {
	t.Parallel()
	image := testimage.Partitioned(t, "gpt",
		testimage.FAT(t, 2*mib, testimage.PortableTree()), testimage.Ext(t, 4*mib, testimage.PortableTree(), "-t", "ext4"))
	names, args := []string{"raw"}, []string{"--unpack-dir", t.TempDir(), "raw=" + image}
	for name, line := range map[string]string{
		"xz": "xz -0 -T2 -c IN", "gzip": "gzip -1 -c IN", "zstd": "zstd -c IN", "bzip2": "bzip2 -1 -c IN", "zip": "zip -q1j OUT IN",
		"qcow2": "qemu-img convert -c -f raw -O qcow2 IN OUT", "vhd": "qemu-img convert -f raw -O vpc -o subformat=fixed IN OUT",
	} {
		path := packAs(t, image, line)
		expectUnchanged(t, path)
		names, args = append(names, name), append(args, name+"="+path)
	}
	s := serve(t, onLoopback, args...)
	for _, p := range []string{"/p1", "/p2"} {
		want := testenv.Run(t, "nfs-ls", "-R", s.url("/raw"+p))
		expectText(t, want, "boot/overlays/deep/leaf.dtbo")
		for _, name := range names {
			if got := testenv.Run(t, "nfs-ls", "-R", s.url("/"+name+p)); got != want {
				t.Errorf("%s%s lists:\n%s", name, p, got)
			}
			if testenv.Run(t, "nfs-cat", s.url("/"+name+p+"/boot/kernel.img")) != string(testimage.Noise("boot/kernel.img", 400_001)) {
				t.Errorf("%s%s: the kernel differs", name, p)
			}
		}
	}
	s.stopQuietly()
}

func TestAnUnpackStopsShortOfFillingItsFileSystem(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	image := testimage.Blank(t, 0)
	testimage.Patch(t, image, 0, bytes.Repeat([]byte("full"), mib-mib/16))
	const script = `mount -t tmpfs -o size=4m none "$1"; "$0" ls --unpack-dir "$1" "$2" 2>&1 || ls "$1"`
	out := testenv.Run(t, "unshare", "--mount", "sh", "-ec", script, os.Getenv(programVariable), t.TempDir(), packAs(t, image, "zstd -c IN"))
	if expectText(t, out, "too little free space", "--unpack-dir"); !strings.HasSuffix(out, "--unpack-dir\nlocks\n") {
		t.Errorf("something was left: %s", out)
	}
}

func TestUnpackingShowsProgressOnATerminal(t *testing.T) {
	t.Parallel()
	line := `"$` + programVariable + `" ls --unpack-dir ` + t.TempDir() + " " + packAs(t, card, "gzip -c IN")
	expectText(t, testenv.Run(t, "script", "-qec", line, "/dev/null"), "% of ", "unpacking ", "\x1b[Kp1")
}
