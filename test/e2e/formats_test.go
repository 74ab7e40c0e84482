//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/test/lab"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// readOnlySample is an image of a format that is only read, and an independent reader's view of it.
type readOnlySample struct {
	image string
	// folder is the volume's, if the image has several.
	folder string
	// kind is the second argument of the shell function manifest: "unix" compares owners and modes too.
	kind string
	// manifest is from a reader on the host. Without it, the guest runs mount, in which $image is a copy of
	// the image, and $dir is where the reader must show it.
	manifest, mount string
	// modules are those that mount needs.
	modules []string
	// check is a further script for the guest, which has the export at /mnt/$name.v2 and /mnt/$name.v3.
	check string
}

// readOnlySamples are by the names of their exports.
var readOnlySamples = map[string]func(*testing.T) readOnlySample{
	"ntfs":      ntfsSample,
	"rockridge": rockRidgeSample,
	"joliet":    jolietSample,
	"bridge":    bridgeSample,
	"xfs":       xfsSample,
	"hfsplus":   hfsPlusSample,
	"dmg":       dmgSample,
	"squashfs":  squashFSSample,
	"lvm":       lvmSample,
}

func TestTheKernelSeesReadOnlyFormatsAsOtherReadersDo(t *testing.T) {
	if !inLab(t) {
		return
	}
	guest, script := lab.Guest{Dir: t.TempDir()}, shellFunctions
	var args []string
	for name, build := range readOnlySamples {
		sample := build(t)
		expectUnchanged(t, sample.image)
		args = append(args, name+"="+sample.image)
		guest.Modules = append(guest.Modules, sample.modules...)
		script += fmt.Sprintf("name=%s export=%s kind=%s\n", name, filepath.Join("/", name, sample.folder), sample.kind)
		if sample.manifest != "" {
			testenv.Check(t, os.WriteFile(filepath.Join(guest.Dir, name+".want"), []byte(sample.manifest), 0o644))
		} else {
			testenv.Run(t, "cp", sample.image, filepath.Join(guest.Dir, name+".img"))
			script += `image=/run/$name.img dir=/mnt/$name; cp $name.img $image; mkdir $dir
				` + sample.mount + `
				manifest $dir $kind >$name.want
			`
		}
		script += `for v in 2 3; do
			mount_nfs $v $export /mnt/$name.v$v
			manifest /mnt/$name.v$v $kind >$name.v$v
			if touch /mnt/$name.v$v/new 2>error; then exit 1; fi
			grep -q 'Read-only file system' error
		done
		` + sample.check + "\n"
	}
	s := serve(t, toGuest, args...)
	guest.Run(t, script)
	s.stopQuietly()
	for name := range readOnlySamples {
		want, err := os.ReadFile(filepath.Join(guest.Dir, name+".want"))
		testenv.Check(t, err)
		expectManifest(t, filepath.Join(guest.Dir, name+".v2"), string(want))
		expectManifest(t, filepath.Join(guest.Dir, name+".v3"), string(want))
	}
}

func ntfsSample(t *testing.T) readOnlySample {
	// ntfs-3g gives a device the size of the file that stands for it.
	tree := slices.DeleteFunc(testimage.UnixTree(), func(f volumetest.File) bool { return f.Device.Major != 0 })
	sample := readOnlySample{image: testimage.NTFS(t, 16*mib, tree), kind: "fat"}
	testimage.MountNTFS(t, sample.image, "compression", func(dir string) {
		testenv.Run(t, "bash", "-euc", `cd "$0"; mkdir packed
			setfattr -n system.ntfs_attrib_be -v 0x00000800 packed
			for n in 1 900 9000 90000; do seq $n >packed/$n; done
			touch -d @1700000000 packed packed/*`, dir)
	})
	testimage.MountNTFS(t, sample.image, "ro", func(dir string) { sample.manifest = manifestOf(t, dir, sample.kind) })
	return sample
}
