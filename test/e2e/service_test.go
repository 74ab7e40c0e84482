//go:build linux

package e2e

import (
	"flag"
	"os"
	"path/filepath"
	"testing"

	"github.com/imgnfs/imgnfs/test/lab"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

var withSystemd = flag.Bool("systemd", false, "boot systemd and udev in the guest, and run the unit there")

func TestTheUnitDoesItsJobUnderSystemd(t *testing.T) {
	if !*withSystemd {
		t.Skip("needs -systemd")
	}
	if !inLab(t) {
		return
	}
	testenv.Tool(t, "udevadm")
	dir := t.TempDir()
	for name, source := range map[string]string{
		"imgnfs":           os.Getenv(programVariable),
		"imgnfs.service":   deployFile(t, "systemd/imgnfs.service"),
		"imgnfs.sysusers":  deployFile(t, "systemd/imgnfs.sysusers"),
		"exports":          deployFile(t, "systemd/exports"),
		"70-imgnfs.rules":  deployFile(t, "udev/70-imgnfs.rules"),
		"boot-systemd.sh":  "testdata/boot-systemd.sh",
		"check-service.sh": "testdata/check-service.sh",
		"packed.img":       card,
		"work.img":         testimage.FAT(t, 4*mib, nil),
		"first.img":        testimage.FAT(t, 4*mib, nil, "-n", "FIRST"),
		"second.img":       testimage.FAT(t, 4*mib, nil, "-n", "SECOND"),
	} {
		testenv.Run(t, "cp", source, filepath.Join(dir, name))
	}
	testenv.Run(t, "gzip", filepath.Join(dir, "packed.img"))
	modules := []string{"overlay", "loop", "vfat", "nls_cp437", "nls_ascii", "dummy_hcd", "usb_f_mass_storage", "usb-storage", "sd_mod"}
	t.Log(lab.Guest{Dir: dir, Modules: modules}.Run(t, "source boot-systemd.sh"))

	for name, want := range map[string]string{"work.img": "written\nagain\n", "first.img": "one\n", "second.img": "two\n"} {
		image := filepath.Join(dir, name)
		testimage.Fsck(t, image)
		if got := testenv.Run(t, "mtype", "-i", image, "::note"); got != want {
			t.Errorf("%s has %q, want %q", name, got, want)
		}
	}
}
