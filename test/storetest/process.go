// Package storetest starts what remote images and fog disks are tested against, all on loopback:
// a real S3 server, a web server, toxiproxy, and a link with one cap for all its connections.
package storetest

import (
	"net"
	"os/exec"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/test/testenv"
)

func listen(t testing.TB) net.Listener {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Check(t, err)
	return listener
}

// process is a server that ends with the test.
type process struct {
	cmd   *exec.Cmd
	ended chan struct{}
	log   testenv.Log
}

// start waits until the server says that it is ready. It reports false if the server ends first.
func start(t testing.TB, cmd *exec.Cmd, ready func() bool) (*process, bool) {
	t.Helper()
	p := &process{cmd: cmd, ended: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = &p.log, &p.log
	testenv.Check(t, cmd.Start())
	go func() {
		_ = cmd.Wait()
		close(p.ended)
	}()
	t.Cleanup(p.kill)
	for deadline := time.Now().Add(2 * time.Minute); !ready(); {
		select {
		case <-p.ended:
			return p, false
		case <-time.After(10 * time.Millisecond):
		}
		if time.Now().After(deadline) {
			t.Fatalf("%s did not start:\n%s", cmd.Path, &p.log)
		}
	}
	return p, true
}

// startOnFreePort tries again if another program takes the port before the server does.
func startOnFreePort(t testing.TB, launch func(address string) (*process, bool)) (p *process) {
	t.Helper()
	for range 5 {
		listener := listen(t)
		testenv.Check(t, listener.Close())
		var ok bool
		if p, ok = launch(listener.Addr().String()); ok {
			return p
		}
	}
	t.Fatalf("%s ended:\n%s", p.cmd.Path, &p.log)
	return nil
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill()
	<-p.ended
}
