//go:build linux

package e2e

import (
	"bufio"
	"crypto/sha256"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/test/lab"
	"github.com/imgnfs/imgnfs/test/testenv"
)

const (
	// programVariable passes the built program on to the tests that run again inside a lab.
	programVariable = "IMGNFS_TEST_PROGRAM"

	card     = "../../adapter/testdata/card.img"
	mib      = 1 << 20
	patience = 3 * time.Minute

	// toGuest are the flags that serve the lab's guest and board, and this host.
	toGuest = "--listen=0.0.0.0:2049 --allow=192.0.2.0/24(no_root_squash) --allow=127.0.0.1(no_root_squash,insecure)"
)

func TestMain(m *testing.M) {
	if os.Getenv(programVariable) == "" {
		dir, err := os.MkdirTemp("", "imgnfs")
		if err == nil {
			defer os.RemoveAll(dir) //nolint:errcheck // It is only a temporary folder.
			err = build(dir)
		}
		if err != nil {
			panic(err)
		}
	}
	testenv.RunWithOwnState(m)
}

func build(dir string) error {
	program := filepath.Join(dir, "imgnfs")
	// As a release is built, so that the tests of those find its packages in the build cache.
	command := exec.Command("go", "build", "-trimpath", "-ldflags=-w", "-o", program, "../../cmd/imgnfs")
	command.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, out)
	}
	if err := os.Setenv(programVariable, program); err != nil {
		return err
	}
	return os.Chmod(dir, 0o755)
}

// inLab starts a test that needs ports 111 and 2049, or a guest.
func inLab(t *testing.T) bool {
	t.Helper()
	t.Parallel()
	return lab.Enter(t)
}

func imgnfs(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	return testenv.Command(t, os.Getenv(programVariable), args...)
}

// server is a running process.
type server struct {
	t       *testing.T
	command *exec.Cmd
	banner  string
	log     *testenv.Log
	// address is where it listens.
	address string
}

// serve starts imgnfs serve with flags, which are split at spaces, and further arguments.
func serve(t *testing.T, flags string, args ...string) *server {
	t.Helper()
	return launch(t, imgnfs(t, append(strings.Fields("serve "+flags), args...)...))
}

func launch(t *testing.T, command *exec.Cmd) *server {
	t.Helper()
	s := &server{t: t, command: command, log: new(testenv.Log)}
	command.Stderr = s.log
	stdout, err := command.StdoutPipe()
	testenv.Check(t, err)
	testenv.Check(t, command.Start())
	t.Cleanup(s.kill)

	// The banner comes in one write.
	in := bufio.NewReaderSize(stdout, 1<<16)
	if _, err := in.Peek(1); err != nil {
		s.kill()
		t.Fatalf("the server did not start: %s", s.log)
	}
	banner, _ := in.Peek(in.Buffered())
	s.banner = string(banner)
	s.address = strings.Replace(strings.Fields(s.banner)[2], "0.0.0.0", "127.0.0.1", 1)
	return s
}

// stop expects a clean exit.
func (s *server) stop() {
	s.t.Helper()
	testenv.Check(s.t, s.command.Process.Signal(syscall.SIGTERM))
	if err := s.command.Wait(); err != nil {
		s.t.Fatalf("%v: %s", err, s.log)
	}
}

// stopQuietly also expects that nothing was logged.
func (s *server) stopQuietly() {
	s.t.Helper()
	if s.stop(); s.log.String() != "" {
		s.t.Errorf("the server logged:\n%s", s.log)
	}
}

func (s *server) kill() {
	_ = s.command.Process.Kill()
	_ = s.command.Wait()
}

// dial connects as root.
func dial(t *testing.T, network, address string, version rpc.Version) *nfsclient.Client {
	t.Helper()
	conn, err := net.Dial(network, address)
	testenv.Check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	c := &nfsclient.Client{Client: rpc.NewClient(conn, patience), Version: version}
	c.Credential.Flavor = nfs.AuthFlavorUnix
	return c
}

// expectUnchanged checks at the end of the test that the image and its folder are as they are now.
func expectUnchanged(t *testing.T, path string) {
	t.Helper()
	state := func() string {
		file, err := os.Open(path)
		testenv.Check(t, err)
		defer file.Close()
		digest := sha256.New()
		_, err = io.Copy(digest, file)
		testenv.Check(t, err)
		siblings, err := os.ReadDir(filepath.Dir(path))
		testenv.Check(t, err)
		return fmt.Sprintf("%x %v", digest.Sum(nil), siblings)
	}
	before := state()
	t.Cleanup(func() {
		if after := state(); after != before {
			t.Errorf("%s went from %s to %s", path, before, after)
		}
	})
}

func expectText(t *testing.T, text string, wants ...string) {
	t.Helper()
	squeezed := strings.Join(strings.Fields(text), " ")
	for _, want := range wants {
		if !strings.Contains(squeezed, want) {
			t.Errorf("%q is missing from:\n%s", want, text)
		}
	}
}

// await polls for something that another process is about to do.
func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
