package hfsplus_test

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/imgnfs/imgnfs/test/appletest"
	"github.com/imgnfs/imgnfs/test/lab"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume"
)

var withKernel = flag.Bool("kernel", false, "boot a guest, whose hfsplus driver writes volumes")

// kernelScript fills each image, mounts it afresh, and describes it as describeTree does.
const kernelScript = `
cat >fill.py <<'END'
import os, random, stat
random.seed(1)
os.mkdir("names")
for c in [*range(0x21, 0x250), *range(0x400, 0x4D0), *range(0x531, 0x587), *range(0x10A0, 0x10F6), 0x2126, 0x2160, 0xD55C, 0xFF21]:
    if c != 0x2F:
        open("names/%s%d" % (chr(c), c), "w").close()
files = [open("woven%d" % i, "wb", 0) for i in range(2)]
for _ in range(60):
    for f in files:
        f.write(random.randbytes(70000))
for i in range(0, 0x250, 3):
    if i > 0x2F:
        os.unlink("names/%s%d" % (chr(i), i))
os.makedirs("a/b")
os.link("woven0", "a/b/link")
os.link("woven0", "a/link")
os.symlink("../x:y", "a/symlink")
os.mkfifo("fifo")
os.mknod("tty", stat.S_IFCHR | 0o620, os.makedev(4, 300))
os.chown("woven1", 70000, 80000)
os.chmod("woven1", 0o6711)
os.utime("woven1", (1000, 2000000000))
END
cat >describe.py <<'END'
import hashlib, os, stat
for top, dirs, files in os.walk("."):
    for name in dirs + files:
        path = top + "/" + name
        s = os.lstat(path)
        data = open(path, "rb").read() if stat.S_ISREG(s.st_mode) else os.readlink(path).encode() if stat.S_ISLNK(s.st_mode) else b""
        print(path, s.st_ino, "%o" % (s.st_mode & 0o7777), s.st_nlink, s.st_uid, s.st_gid, s.st_size, int(s.st_mtime),
              os.major(s.st_rdev), os.minor(s.st_rdev), hashlib.sha256(data).hexdigest())
END
here=$PWD
for image in *.img; do
	cp $image /run/image
	mount -t hfsplus -o loop /run/image /mnt; (cd /mnt; python3 $here/fill.py); umount /mnt
	mount -t hfsplus -o loop,ro /run/image /mnt; (cd /mnt; python3 $here/describe.py) >/run/view; umount /mnt
	cp /run/image $image; cp /run/view $image.view
done`

func TestVolumesThatLinuxWrote(t *testing.T) {
	if !*withKernel {
		t.Skip("needs -kernel")
	}
	if !lab.Enter(t) {
		return
	}
	dir := t.TempDir()
	volumes := map[string]*appletest.HFSPlus{
		"plus.img": {BlockSize: 4096, FreeBlocks: 4096, Fragmented: true},
		"x.img":    {BlockSize: 4096, FreeBlocks: 4096, CaseSensitive: true},
	}
	for name, h := range volumes {
		sample(h, 30)
		testenv.Check(t, os.WriteFile(filepath.Join(dir, name), h.Build(), 0o644))
	}
	lab.Guest{Modules: []string{"loop", "hfsplus", "nls_utf8"}, Dir: dir}.Run(t, kernelScript)
	for name := range volumes {
		v := open(t, readFile(t, filepath.Join(dir, name)))
		want := slices.Sorted(strings.Lines(string(readFile(t, filepath.Join(dir, name+".view")))))
		got := describeTree(t, v, v.Root(), ".")
		if slices.Sort(got); len(got) < 500 || !slices.Equal(got, want) {
			t.Errorf("%s has %d nodes (-Linux +ours):\n%s", name, len(got), cmp.Diff(want, got))
		}
	}
}

func describeTree(t *testing.T, v volume.Volume, dir volume.Ref, path string) (lines []string) {
	for _, name := range names(t, v, dir) {
		a, err := v.Lookup(dir, name)
		testenv.Check(t, err)
		var data []byte
		switch a.Type {
		case volume.Regular:
			data, err = contents(v, dir, name)
		case volume.Symlink:
			var target string
			target, err = v.ReadLink(a.Ref)
			data = []byte(target)
		case volume.Directory:
			lines = append(lines, describeTree(t, v, a.Ref, path+"/"+name)...)
		}
		testenv.Check(t, err)
		lines = append(lines, fmt.Sprintf("%s/%s %d %o %d %d %d %d %d %d %d %x\n",
			path, name, a.FileID, a.Mode, a.Links, a.UID, a.GID, a.Size, a.Modified.Unix(), a.Device.Major, a.Device.Minor, sha256.Sum256(data)))
	}
	return lines
}
