//go:build unix

package server_test

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/testenv"
)

// A server that saw the image change gives its files other handles than one that was started afterwards.
func TestAFileOfANewBuildCanBeLockedAfterARestart(t *testing.T) {
	path := filepath.Join(t.TempDir(), "card.img")
	content, err := os.ReadFile(card)
	testenv.Check(t, err)
	testenv.Check(t, os.WriteFile(path, content, 0o600))
	attach := func(exports *adapter.Exports) *adapter.Drive {
		drive, err := exports.Attach(t.Context(), "x", path, adapter.Options{})
		testenv.Check(t, err)
		t.Cleanup(func() { _ = drive.Close(context.WithoutCancel(t.Context())) })
		return drive
	}

	earlier := new(adapter.Exports)
	drive := attach(earlier)
	testenv.Check(t, os.WriteFile(path+".new", content, 0o600))
	testenv.Check(t, os.Chtimes(path+".new", time.Time{}, time.Now().Add(time.Hour)))
	testenv.Check(t, os.Rename(path+".new", path))
	for deadline := time.Now().Add(patience); ; time.Sleep(5 * time.Millisecond) {
		if status := drive.Status(); status.Changes > 0 && status.State == adapter.Serving {
			break
		} else if time.Now().After(deadline) {
			t.Fatalf("the drive is %+v", status)
		}
	}
	etc, err := earlier.MountForClient(new(adapter.Caller), "/x/p2/etc")
	testenv.Check(t, err)
	file, err := etc.Lookup(new(adapter.Caller), "hostname")
	testenv.Check(t, err)
	held := file.Handle()
	testenv.Check(t, drive.Close(t.Context()))

	config := server.Config{Exports: new(adapter.Exports), Address: "127.0.0.1:0"}
	attach(config.Exports)
	restarted, err := server.Start(config.WithClientPortmapPort(playClients(t).port))
	testenv.Check(t, err)
	t.Cleanup(func() { testenv.Check(t, restarted.Shutdown(context.WithoutCancel(t.Context()))) })
	s := running{Server: restarted}
	a, b := s.locker(t, hostA, "tcp", 4), s.locker(t, hostB, "tcp", 4)
	if a.file = held[:]; bytes.Equal(a.file, b.file) {
		t.Fatal("the handles are the same")
	}
	a.expect("the earlier handle", nlmLock, granted)
	b.expect("the present one", nlmLock, denied)
	a.expect("unlocking", nlmUnlock, granted)
	s.awaitLocks(t, "")
}
