//go:build linux

package e2e

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func TestARenameThatIsRepeatedAfterAKillDoesNotReplaceTheLog(t *testing.T) {
	t.Parallel()
	image := testimage.Ext(t, 8*mib, nil, "-t", "ext4")
	s := serve(t, writableAlone, "x="+image)
	c := dial(t, "udp", s.address, 3)
	top, err := c.Mount("/x")
	testenv.Check(t, err)
	log, err := c.Create(top, "log", nfsclient.Guarded, nfsclient.Settings{})
	testenv.Check(t, err)
	_, err = c.Write(log.Handle, 0, []byte("yesterday"), nfsclient.FileSync)
	xid := c.XID
	_, _, renameErr := c.Rename(top, "log", top, "log.1")
	testenv.Check(t, errors.Join(err, renameErr))
	s.kill()

	s = serve(t, writableAlone, "x="+image)
	c = dial(t, "udp", s.address, 3)
	_, err = c.Create(top, "log", nfsclient.Guarded, nfsclient.Settings{})
	c.XID = xid
	_, _, renameErr = c.Rename(top, "log", top, "log.1")
	testenv.Check(t, errors.Join(err, renameErr))
	s.stop()
	testimage.Fsck(t, image)
	expectText(t, testenv.Run(t, "debugfs", "-R", "cat log.1", image), "yesterday")
}

func TestAnOwnerCanWriteAnImageThatRootHasServed(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	image := published(t, testimage.Ext(t, 8*mib, nil, "-t", "ext4"))
	testenv.Check(t, errors.Join(os.Chown(image, ordinaryUser, ordinaryUser), os.Chown(filepath.Dir(image), ordinaryUser, ordinaryUser)))
	s := serve(t, writableAlone, "x="+image)
	c := dial(t, "tcp", s.address, 3)
	top, err := c.Mount("/x")
	testenv.Check(t, err)
	_, err = c.Mkdir(top, "made", nfsclient.Settings{})
	testenv.Check(t, err)
	s.stopQuietly()
	if left, err := os.ReadDir(image + ".imgnfs"); len(left) != 2 {
		t.Fatalf("a clean stop left %v: %v", left, err)
	}
	if out, err := as(ordinaryUser, imgnfs(t, "cp", "/etc/passwd", image+":/made/")).CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, out)
	}
}
