//go:build linux

package e2e

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func TestAnExportsFileSettlesWhatADiskIs(t *testing.T) {
	t.Parallel()
	image := testimage.Ext(t, 3*mib, nil)
	testenv.Check(t, os.Truncate(image, 4*mib))
	testimage.MD{Version: "1.0", Level: 1, Size: 4 * mib}.Write(t, image)
	file, control := filepath.Join(t.TempDir(), "exports"), "--control="+shortPath(t, "sock")
	write := func(more string) {
		testenv.Check(t, os.WriteFile(file, []byte("half="+image+" 127.0.0.1(rw,insecure,no_root_squash"+more+")\n"), 0o644))
	}
	write("")
	s := labServer{server: serve(t, locally, "--exports="+file, "--state="+t.TempDir(), control), control: control}
	expectText(t, s.ask("status"), "not writable", "Linux RAID 1", "as=ext")

	write(",as=ext")
	s.ask("reload")
	s.mount("/half").put("file", "text")
	s.stop()
	testimage.Fsck(t, image)
}
