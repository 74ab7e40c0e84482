package lab

import (
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestGuest(t *testing.T) {
	t.Parallel()
	if !Enter(t) {
		return
	}
	listener, err := net.Listen("tcp", HostAddress+":2049")
	testenv.Check(t, err)
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			_, _ = io.WriteString(conn, conn.RemoteAddr().(*net.TCPAddr).IP.String()+"\n")
		}
	}()
	outside, dir := filepath.Join(t.TempDir(), "file"), filepath.Join(t.TempDir(), "it's, odd")
	testenv.Check(t, os.WriteFile(outside, []byte("from the host\n"), 0o644))
	testenv.Check(t, os.Mkdir(dir, 0o755))

	guest := Guest{Dir: dir, Modules: []string{"vfat"}}.Start(t, fmt.Sprintf(`
		cat %[1]s
		touch %[1]s 2>/dev/null || echo read-only >&2
		cat </dev/tcp/%[2]s/2049
		grep -ow -e nfs -e vfat /proc/filesystems | sort
		touch ready
		until [ -s answer ]; do sleep 0.1; done
		cat answer`, outside, HostAddress))
	guest.Await("ready")
	testenv.Check(t, os.WriteFile(filepath.Join(dir, "answer"), []byte("go on\n"), 0o644))
	if got, want := guest.Wait(), "from the host\nread-only\n"+GuestAddress+"\nnfs\nvfat\ngo on\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

// witness keeps the message of a fatal failure from the real test.
type witness struct {
	testing.TB
	message string
}

func (w *witness) Fatalf(format string, args ...any) {
	w.message = fmt.Sprintf(format, args...)
	runtime.Goexit()
}

func expectFailure(t *testing.T, guest *Running, action func(), phrases ...string) {
	t.Helper()
	w, done := &witness{TB: t}, make(chan struct{})
	guest.t = w
	go func() {
		defer close(done)
		action()
	}()
	<-done
	for _, phrase := range phrases {
		if !strings.Contains(w.message, phrase) {
			t.Errorf("the failure lacks %q:\n%s", phrase, w.message)
		}
	}
}

func TestGuestFailsTheTest(t *testing.T) {
	t.Parallel()
	if !Enter(t) {
		return
	}
	guest := Guest{}.Start(t, "echo so far\n(exit 7) | true\necho too far")
	expectFailure(t, guest, func() { guest.Await("never") }, "status 7", "so far\n\nconsole", "line 2 failed")

	guest = Guest{Timeout: time.Millisecond}.Start(t, "sleep infinity")
	expectFailure(t, guest, func() { guest.Wait() }, "timed out")
}
