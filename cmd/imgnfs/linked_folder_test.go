//go:build unix

package main

import (
	"path/filepath"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func TestCopyingFromAboveALinkedWorkingDirectory(t *testing.T) {
	image, top := testimage.Ext(t, 8*mib, nil, "-t", "ext4"), t.TempDir()
	testenv.Run(t, "sh", "-ec", `cd "$0"; mkdir -p real/sub; ln -s real/sub link; echo right >real/note; echo wrong >note`, top)
	t.Chdir(filepath.Join(top, "link"))
	imgnfs(t, "cp", "../note", image+":/").expect(t, 0)
	imgnfs(t, "cat", image+":/note").expect(t, 0, "right")
}
