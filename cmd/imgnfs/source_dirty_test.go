package main

import (
	"os"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func TestReadingAHibernatedVolumeWarns(t *testing.T) {
	w := newWorkshop(t)
	w.adopt(testimage.NTFS(t, 2*mib, nil))
	if got := w.run("ls disk.img"); got.stderr != "" {
		t.Errorf("a clean volume gives %q", got.stderr)
	}
	testenv.Check(t, os.WriteFile("header", []byte("HIBR"), 0o644))
	w.tool("ntfscp disk.img header hiberfil.sys")
	for _, line := range []string{"ls disk.img", "cat disk.img:/hiberfil.sys", "cp disk.img:/hiberfil.sys copy"} {
		w.succeeds(line, "warning", "hibernated")
	}
}
