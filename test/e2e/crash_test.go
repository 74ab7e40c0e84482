//go:build linux

package e2e

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/nfsstat"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

const locally = "--listen=127.0.0.1:0 --portmap=off"

// session is a client with /disk mounted.
type session struct {
	*nfsclient.Client
	t   *testing.T
	top nfsclient.Handle
}

func (s *server) mount(export string) session {
	s.t.Helper()
	c := dial(s.t, "tcp", s.address, 3)
	top, err := c.Mount(export)
	testenv.Check(s.t, err)
	return session{c, s.t, top}
}

func (s session) put(name, text string) nfsclient.Made {
	s.t.Helper()
	made, err := s.Create(s.top, name, nfsclient.Guarded, nfsclient.Settings{})
	testenv.Check(s.t, err)
	_, err = s.Write(made.Handle, 0, []byte(text), nfsclient.FileSync)
	testenv.Check(s.t, err)
	return made
}

func (s session) expectFile(made nfsclient.Made, name, text string) {
	s.t.Helper()
	data, _, readErr := s.Read(made.Handle, 0, 100)
	handle, attr, err := s.Lookup(s.top, name)
	if err != nil || readErr != nil || string(data) != text || !bytes.Equal(handle, made.Handle) || attr.FileID != made.Attr.FileID {
		s.t.Errorf("%s: holds %q, has file id %d for %d, and handle %x for %x: %v, %v", name, data, attr.FileID, made.Attr.FileID, handle, made.Handle, readErr, err)
	}
}

func TestHandlesKeepTheirMeaningThroughRenameAndKill(t *testing.T) {
	t.Parallel()
	for _, f := range writableFormats {
		image := f.make(t, nil)
		s := serve(t, locally+" --rw", image)
		c := s.mount("/disk")
		a, gone := c.put("a", "first"), c.put("gone", "third")
		_, _, err := c.Rename(c.top, "a", c.top, "a name that needs more slots")
		testenv.Check(t, err)
		b := c.put("a", "second")
		_, err = c.Remove(c.top, "gone")
		testenv.Check(t, err)
		c.put("gone", "fourth")
		exclusive, err := c.CreateExclusive(c.top, "lock", 42)
		testenv.Check(t, err)
		s.kill()

		// Read-only from the log, then recovered, then from what a clean stop leaves.
		for _, flags := range []string{"", " --rw", ""} {
			s = serve(t, locally+flags, image)
			c = s.mount("/disk")
			c.expectFile(a, "a name that needs more slots", "first")
			c.expectFile(b, "a", "second")
			if _, err := c.GetAttr(gone.Handle); !errors.Is(err, nfsstat.Error(nfs.NFSStatusStale)) || a.Attr.FileID == b.Attr.FileID {
				t.Errorf("%s: a deleted file's handle gives %v, or two files share id %d", f.name, err, a.Attr.FileID)
			}
			if again, err := c.CreateExclusive(c.top, "lock", 42); flags != "" && (err != nil || !bytes.Equal(again.Handle, exclusive.Handle)) {
				t.Errorf("%s: a repeated exclusive create gives %v", f.name, err)
			}
			s.stop()
		}
		expectWhole(t, image)
	}
}

// killWhileDirty tries again if the server was idle for long enough to mark the volume clean.
func killWhileDirty(t *testing.T, image, state string, flags string, export string) {
	t.Helper()
	name := "mine"
	await(t, "a kill that leaves a log", func() bool {
		s := serve(t, locally+" --rw "+flags, "disk="+image)
		s.mount(export).put(name, "acknowledged")
		s.kill()
		name += "x"
		logs, _ := filepath.Glob(filepath.Join(state, "*.log"))
		return len(logs) > 0
	})
}

func TestACardThatWasChangedElsewhereIsNotReplayedOnto(t *testing.T) {
	t.Parallel()
	for _, f := range formatsNamed("ext2", "fat32") {
		image := f.make(t, nil)
		killWhileDirty(t, image, image+".imgnfs", "", "/disk")
		if f.unix {
			testenv.Run(t, "debugfs", "-w", "-R", "write "+card+" theirs", image)
		} else {
			testenv.Run(t, "mcopy", "-i", image, card, "::theirs")
		}
		before, err := os.ReadFile(image)
		testenv.Check(t, err)
		s := serve(t, locally+" --rw", image)
		s.stop()
		expectText(t, s.log.String()+s.banner, "set a log aside", "read-only", "repair it with", "--force")
		if after, _ := os.ReadFile(image); !bytes.Equal(before, after) {
			t.Errorf("%s: the image was changed", f.name)
		}
	}
}

func TestACardIsRecoveredInAnotherReader(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	image, state := fatFormat("32").make(t, nil), t.TempDir()
	var readers [2]string
	for i := range readers {
		readers[i] = strings.TrimSpace(testenv.Run(t, "losetup", "--find", "--show", image))
		defer testenv.Run(t, "losetup", "--detach", readers[i])
	}
	killWhileDirty(t, readers[0], filepath.Join(state, "devices"), "--state="+state, "/disk/p1")
	s := serve(t, locally+" --rw --state="+state, "disk="+readers[1])
	s.stop()
	expectText(t, s.log.String()+s.banner, "replayed the log", "writable")
	testimage.Fsck(t, image)
	expectText(t, readBack(t, fatFormat("32"), image, "mine"), "acknowledged")
}

func TestAFullHostDiskIsReportedAndLosesNothing(t *testing.T) {
	if !inLab(t) {
		return
	}
	for _, f := range formatsNamed("ext2", "fat32") {
		host := t.TempDir()
		image := filepath.Join(host, "disk.img")
		testenv.Run(t, "mount", "-t", "tmpfs", "-o", "size=8m", "small", host)
		defer testenv.Run(t, "umount", host)
		testenv.Run(t, "cp", "--sparse=always", f.make(t, nil), image)

		s := serve(t, locally+" --rw", image)
		c, chunk := s.mount("/disk"), testimage.Noise("chunk", 100_000)
		file, acknowledged := c.put("file", ""), 0
		first, err := c.Commit(file.Handle)
		for ; err == nil && acknowledged < 200; acknowledged++ {
			_, err = c.Write(file.Handle, uint64(acknowledged*len(chunk)), chunk, nfsclient.FileSync)
		}
		acknowledged--
		_, laterErr := c.Mkdir(c.top, "later", nfsclient.Settings{})
		last, commitErr := c.Commit(file.Handle)
		if !errors.Is(err, nfsstat.Error(nfs.NFSStatusNoSPC)) || !errors.Is(laterErr, nfsstat.Error(nfs.NFSStatusROFS)) || commitErr == nil && last.Verifier == first.Verifier {
			t.Errorf("%s: the write gave %v, the next change %v, and COMMIT %v", f.name, err, laterErr, commitErr)
		}
		s.kill()
		expectText(t, s.log.String(), "read-only from now on", "no space left")

		testenv.Run(t, "mount", "-o", "remount,size=64m", host)
		serve(t, locally+" --rw", image).stop()
		expectWhole(t, image)
		if got := readBack(t, f, image, "file"); acknowledged < 10 || !strings.HasPrefix(got, strings.Repeat(string(chunk), acknowledged)) {
			t.Errorf("%s: %d bytes are left of %d writes", f.name, len(got), acknowledged)
		}
	}
}

func TestTheDemoNeedsNothingAndLeavesNothing(t *testing.T) {
	t.Parallel()
	command, scratch := imgnfs(t, strings.Fields("demo "+locally)...), t.TempDir()
	command.Env = []string{"TMPDIR=" + scratch}
	s := launch(t, command)
	for _, export := range []string{"/demo/p1", "/demo/p2"} {
		c := s.mount(export)
		c.Credential.UID = anotherUser
		c.expectFile(c.put("new.txt", "hello"), "new.txt", "hello")
		if sizeOf(c.Client, export, "README.txt") == 0 {
			t.Errorf("%s has no README.txt", export)
		}
	}
	s.stopQuietly()
	if left, _ := os.ReadDir(scratch); len(left) > 0 {
		t.Errorf("it left %v", left)
	}
}
