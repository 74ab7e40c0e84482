package server_test

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/testenv"
)

// Procedures and statuses of NLM, and procedures of NSM.
const (
	nlmTest, nlmLock, nlmCancel, nlmUnlock, nlmGranted = 1, 2, 3, 4, 5
	asMessage, asResult                                = 5, 10
	nlmShare, nlmUnshare, nlmUnmonitored, nlmFreeAll   = 20, 21, 22, 23

	granted, denied, noLocks, blocked, inGrace, deadlock, readOnly, staleHandle, lockFailed = 0, 1, 2, 3, 4, 5, 6, 7, 9

	smStat, smMon, smUnmon, smNotify = 1, 2, 3, 6
)

// The addresses that play clients.
const (
	hostA = "127.0.0.2"
	hostB = "127.0.0.3"
)

// calledBack is a call that the server made.
type calledBack struct {
	to        string
	program   rpc.Program
	procedure uint32
	args      xdr.Decoder
}

// clientSide plays the portmapper, lock manager and status monitor of every client, on one port.
type clientSide struct {
	port  uint16
	calls chan calledBack
	// answer is what GRANTED gets, and state what SM_STAT does.
	answer, state atomic.Uint32
	// garbled is how many more calls of GRANTED get an unusable reply.
	garbled atomic.Int32
}

func playClients(t testing.TB) *clientSide {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("needs all of 127.0.0.0/8")
	}
	side := &clientSide{calls: make(chan calledBack, 1000)}
	procedures := slices.Repeat([]rpc.Procedure{{Serve: side.serve}}, 17)
	config := rpc.Config{Logger: slog.New(slog.DiscardHandler)}
	for program, versions := range map[rpc.Program][]rpc.Version{rpc.Portmapper: {2}, rpc.LockManager: {1, 3, 4}, rpc.StatusMonitor: {1}} {
		for _, version := range versions {
			config.Services = append(config.Services, rpc.Service{Program: program, Version: version, Procedures: procedures})
		}
	}
	var err error
	for range 20 {
		played := rpc.NewServer(config)
		t.Cleanup(func() { testenv.Check(t, played.Shutdown(context.WithoutCancel(t.Context()))) })
		if err = side.listen(played); err == nil {
			break
		}
	}
	testenv.Check(t, err)
	return side
}

func (s *clientSide) listen(played *rpc.Server) error {
	s.port = 0
	var serve []func()
	for _, host := range []string{"127.0.0.1", hostA, hostB} {
		tcp, err := net.ListenTCP("tcp4", net.TCPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(host), s.port)))
		if err != nil {
			return err
		}
		addr := tcp.Addr().(*net.TCPAddr).AddrPort()
		udp, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(addr))
		if err != nil {
			return err
		}
		s.port, serve = addr.Port(), append(serve, func() { played.ServeTCP(tcp); played.ServeUDP(udp) })
	}
	for _, start := range serve {
		start()
	}
	return nil
}

func (s *clientSide) serve(c *rpc.Call) (rpc.Outcome, error) {
	if c.Program == rpc.Portmapper {
		c.Reply.Uint32(uint32(s.port))
		return rpc.OK, nil
	}
	call := calledBack{c.Peer.Local.Addr().String(), c.Program, c.Procedure, xdr.NewDecoder(slices.Clone(c.Args.Rest()))}
	switch {
	case c.Program == rpc.StatusMonitor && c.Procedure == smStat:
		c.Reply.Uint32(0, s.state.Load())
	case c.Program == rpc.LockManager && c.Procedure == nlmGranted && s.garbled.Add(-1) < 0:
		c.Reply.Opaque(c.Args.Opaque(1024))
		c.Reply.Uint32(s.answer.Load())
	}
	select {
	case s.calls <- call:
	default:
	}
	return rpc.OK, nil
}

// expect returns the arguments of the server's next call.
func (s *clientSide) expect(t *testing.T, to string, program rpc.Program, procedure uint32) *xdr.Decoder {
	t.Helper()
	select {
	case call := <-s.calls:
		if call.to != to || call.program != program || call.procedure != procedure {
			t.Fatalf("the server called %v %d on %s, want %v %d on %s", call.program, call.procedure, call.to, program, procedure, to)
		}
		return &call.args
	case <-time.After(patience):
		t.Fatalf("the server never called %v %d on %s", program, procedure, to)
		return nil
	}
}

// locker is a process on a client, and the lock that it wants.
type locker struct {
	client
	name                   string
	file                   nfsclient.Handle
	process, state         uint32
	offset, length         uint64
	shared, block, reclaim bool
	// deny and access are for shares: 1 is reading and 2 writing.
	deny, access uint32
}

func (r running) locker(t *testing.T, host, network string, version rpc.Version) locker {
	t.Helper()
	// The name is another client's address, which a server must not call.
	name := map[string]string{hostA: hostB, hostB: "b.example"}[host]
	return locker{client: r.dialFrom(t, host, network, version), name: name, file: r.dialFrom(t, host, "tcp", 3).handle("p2/etc/hostname"), process: 7, state: 3}
}

func (l locker) args(procedure uint32) []byte {
	if procedure > nlmGranted && procedure <= nlmGranted+asMessage {
		procedure -= asMessage
	}
	var e xdr.Encoder
	e.String("cookie")
	if procedure == nlmLock || procedure == nlmUnmonitored || procedure == nlmCancel {
		e.Bool(l.block)
	}
	if procedure != nlmUnlock && procedure != nlmShare && procedure != nlmUnshare {
		e.Bool(!l.shared)
	}
	e.String(l.name)
	e.Opaque(l.file)
	e.String(fmt.Sprint(l.process, "@", l.name))
	switch {
	case procedure == nlmShare || procedure == nlmUnshare:
		e.Uint32(l.deny, l.access)
	case l.Version == 4:
		e.Uint32(l.process)
		e.Uint64(l.offset, l.length)
	default:
		e.Uint32(l.process, uint32(l.offset), uint32(l.length))
	}
	e.Bool(l.reclaim)
	e.Uint32(l.state)
	return e.Bytes()
}

func (l locker) call(program rpc.Program, version rpc.Version, procedure uint32, args []byte) *xdr.Decoder {
	l.t.Helper()
	reply, err := l.Call(program, version, procedure, args)
	testenv.Check(l.t, err)
	return reply
}

// expect makes a synchronous call, and returns what follows its status.
func (l locker) expect(what string, procedure, want uint32) *xdr.Decoder {
	l.t.Helper()
	return expectResult(l.t, what, l.call(rpc.LockManager, l.Version, procedure, l.args(procedure)), want)
}

func expectResult(t *testing.T, what string, result *xdr.Decoder, want uint32) *xdr.Decoder {
	t.Helper()
	if cookie, got := result.String(1024), result.Uint32(); cookie != "cookie" || got != want || result.Err() != nil {
		t.Fatalf("%s: got status %d with cookie %q, want %d", what, got, cookie, want)
	}
	return result
}

func nameAndState(name string, state uint32) []byte {
	var e xdr.Encoder
	e.String(name)
	e.Uint32(state)
	return e.Bytes()
}

func (l locker) notify(name string, state uint32) {
	l.t.Helper()
	l.call(rpc.StatusMonitor, 1, smNotify, nameAndState(name, state))
}

func startLocking(t *testing.T, side *clientSide, config server.Config) running {
	t.Helper()
	return start(t, card, config.WithClientPortmapPort(side.port))
}

// awaitLocks waits for the table to read as wanted.
func (r running) awaitLocks(t *testing.T, want string) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(time.Millisecond) {
		var lines []string
		for _, l := range r.Locks() {
			lines = append(lines, fmt.Sprintf("%v %s %d+%d%s", l.Client, l.Kind, l.Offset, l.Length, map[bool]string{true: " waiting"}[l.Waiting]))
		}
		if got := strings.Join(lines, ", "); got == want {
			return
		} else if time.Now().After(deadline) {
			t.Fatalf("the locks are %q, want %q", got, want)
		}
	}
}
