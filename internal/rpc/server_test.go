package rpc

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/test/testenv"
)

const (
	testProgram Program = 400_000
	patience            = 30 * time.Second
)

const (
	procEcho = iota + 1
	procPanic
	procWait
	procWhoAmI
	procLarge
	procPause
	procZeroCopy
)

var pattern = bytes.Repeat([]byte("0123456789abcdefghijk"), MaxPayload/16)[:MaxPayload]

type fixture struct {
	*Server
	tcp, udp         netip.AddrPort
	waiting, release chan struct{}
}

func start(t *testing.T, host string, admit func(*Peer) bool) *fixture {
	t.Helper()
	return startWith(t, host, Config{Admit: admit})
}

func startWith(t testing.TB, host string, config Config) *fixture {
	t.Helper()
	f := &fixture{waiting: make(chan struct{}, 100), release: make(chan struct{})}
	procedures := []Procedure{
		Null,
		procEcho: {Brief: true, Serve: func(c *Call) (Outcome, error) {
			c.Reply.Opaque(c.Args.Opaque(MaxPayload))
			return OK, c.Args.Err()
		}},
		procLarge: {Brief: true, Serve: func(c *Call) (Outcome, error) {
			c.Reserve(c.MaxPayload())
			c.Reply.Adopt(c.MaxPayload())
			return OK, nil
		}},
		procPanic: {Serve: func(*Call) (Outcome, error) { panic("on purpose") }},
		// A brief call that waits is the hard case.
		procWait: {Brief: true, Serve: func(*Call) (Outcome, error) {
			f.waiting <- struct{}{}
			<-f.release
			return OK, nil
		}},
		// Its argument says whether it waits before it pauses, and whether after.
		procPause: {Serve: func(c *Call) (Outcome, error) {
			before, after := c.Args.Bool(), c.Args.Bool()
			if before {
				<-f.release
			}
			if c.Pause(); after {
				<-f.release
			}
			return OK, nil
		}},
		// Its argument says whether it fails once it has begun to send.
		procZeroCopy: {Brief: true, Serve: func(c *Call) (Outcome, error) {
			c.Reserve(len(pattern))
			place := c.Reply.Ahead(0, len(pattern))
			c.Reply.Adopt(len(pattern))
			clear(place)
			taken := c.SendZeroCopy([][]byte{pattern[:1000], pattern[1000:]})
			if copy(place[taken:], pattern[taken:]); c.Args.Bool() && taken > 0 {
				return "", ErrSystem
			}
			return OK, nil
		}},
		procWhoAmI: {Serve: func(c *Call) (Outcome, error) {
			c.Reply.Uint32(uint32(c.Credential.UID), uint32(c.Credential.GID), uint32(len(c.Credential.Groups)))
			c.Reply.String(c.Peer.Local.Addr().String())
			return OK, nil
		}},
	}
	config.Services, config.Logger = []Service{{testProgram, 3, procedures}, {testProgram, 2, procedures}}, slog.New(slog.DiscardHandler)
	f.Server = NewServer(config)
	tcp, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.ParseIP("127.0.0.1")})
	testenv.Check(t, err)
	udp, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.ParseIP(host)})
	testenv.Check(t, err)
	f.tcp, f.udp = endpoint(tcp.Addr()), endpoint(udp.LocalAddr())
	f.ServeTCP(tcp)
	f.ServeUDP(udp)
	t.Cleanup(func() { testenv.Check(t, f.Shutdown(context.WithoutCancel(t.Context()))) })
	return f
}

func dial(t *testing.T, network string, addr netip.AddrPort) net.Conn {
	t.Helper()
	conn, err := net.Dial(network, addr.String())
	testenv.Check(t, err)
	testenv.Check(t, conn.SetDeadline(time.Now().Add(patience)))
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func words(values ...uint32) []byte {
	var e xdr.Encoder
	e.Uint32(values...)
	return e.Bytes()
}

// call spells a call with AUTH_NONE.
func call(xid, procedure uint32, args ...uint32) []byte {
	return words(append([]uint32{xid, 0, 2, uint32(testProgram), 3, procedure, 0, 0, 0, 0}, args...)...)
}

func record(message []byte) []byte {
	return append(words(lastFragment|uint32(len(message))), message...)
}

func send(t *testing.T, conn net.Conn, message []byte) {
	t.Helper()
	_, err := conn.Write(record(message))
	testenv.Check(t, err)
}

// receive insists on a record of one fragment.
func receive(t *testing.T, conn net.Conn) []byte {
	t.Helper()
	var mark uint32
	testenv.Check(t, binary.Read(conn, binary.BigEndian, &mark))
	if mark&lastFragment == 0 {
		t.Fatal("the reply has several fragments")
	}
	reply := make([]byte, mark&^lastFragment)
	_, err := io.ReadFull(conn, reply)
	testenv.Check(t, err)
	return reply
}

func TestRefusalsAreWordedAsInTheRFC(t *testing.T) {
	conn, program := dial(t, "tcp", start(t, "127.0.0.1", nil).tcp), uint32(testProgram)
	for _, c := range []struct {
		name          string
		request, want []byte
	}{
		{"RPC version", words(7, 0, 3, program, 3, 0, 0, 0, 0, 0), words(7, 1, 1, 0, 2, 2)},
		{"program", words(7, 0, 2, 100227, 3, 0, 0, 0, 0, 0), words(7, 1, 0, 0, 0, 1)},
		{"version", words(7, 0, 2, program, 4, 0, 0, 0, 0, 0), words(7, 1, 0, 0, 0, 2, 2, 3)},
		{"procedure", call(7, 1<<31), words(7, 1, 0, 0, 0, 3)},
		{"arguments", call(7, procEcho, 8, 0), words(7, 1, 0, 0, 0, 4)},
		{"panic", call(7, procPanic), words(7, 1, 0, 0, 0, 5)},
		{"flavour", words(7, 0, 2, program, 3, 0, 6, 0, 0, 0), words(7, 1, 1, 1, 1)},
		{"short credential", words(7, 0, 2, program, 3, 0, 1, 4, 0, 0, 0), words(7, 1, 1, 1, 1)},
		{"long credential", words(7, 0, 2, program, 3, 0, 0, 401, 0, 0), words(7, 1, 1, 1, 1)},
		{"short verifier", words(7, 0, 2, program, 3, 0, 0, 0, 0, 4), words(7, 1, 1, 1, 3)},
		{"long verifier", append(words(7, 0, 2, program, 3, 0, 0, 0, 0, 404), make([]byte, 404)...), words(7, 1, 1, 1, 3)},
		{"and the connection still works", call(7, 0), words(7, 1, 0, 0, 0, 0)},
	} {
		send(t, conn, c.request)
		if got := receive(t, conn); !bytes.Equal(got, c.want) {
			t.Errorf("%s: got % x, want % x", c.name, got, c.want)
		}
	}
}

func TestFragmentsAreJoinedAndTheReplyIsWhole(t *testing.T) {
	conn := dial(t, "tcp", start(t, "127.0.0.1", nil).tcp)
	payload := bytes.Repeat([]byte("fragment"), MaxPayload/8)
	request := append(call(1, procEcho, MaxPayload), payload...)
	var stream []byte
	for _, size := range []int{3, 0, 50, 5000, 900_001} {
		stream, request = slices.Concat(stream, words(uint32(size)), request[:size]), request[size:]
	}
	_, err := conn.Write(stream)
	testenv.Check(t, err)
	send(t, conn, request)
	if got := receive(t, conn); !bytes.Equal(got, append(words(1, 1, 0, 0, 0, 0, MaxPayload), payload...)) {
		t.Errorf("got a different reply of %d bytes", len(got))
	}
}

func TestAnOversizedRecordEndsOnlyItsConnection(t *testing.T) {
	f := start(t, "127.0.0.1", nil)
	other := dial(t, "tcp", f.tcp)
	for _, stream := range [][]byte{words(lastFragment | (MaxRecord + 1)), words(1<<31 - 1), make([]byte, 4*maxFragments)} {
		conn := dial(t, "tcp", f.tcp)
		_, err := conn.Write(stream)
		testenv.Check(t, err)
		if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
			t.Errorf("got %v, want the end of the stream", err)
		}
	}
	send(t, other, call(1, 0))
	receive(t, other)
}

func TestASlowCallDoesNotHoldUpItsConnection(t *testing.T) {
	f := start(t, "127.0.0.1", nil)
	conn := dial(t, "tcp", f.tcp)
	send(t, conn, call(1, procWait))
	send(t, conn, call(2, 0))
	first := receive(t, conn)
	close(f.release)
	if second := receive(t, conn); first[3] != 2 || second[3] != 1 {
		t.Errorf("replies came in the order %d, %d", first[3], second[3])
	}
}

func TestShutdownAnswersCallsInProgress(t *testing.T) {
	f := start(t, "127.0.0.1", nil)
	conn := dial(t, "tcp", f.tcp)
	send(t, conn, call(1, procWait))
	<-f.waiting
	stopped := make(chan error)
	go func() { stopped <- f.Shutdown(t.Context()) }()
	<-f.draining.Done()
	close(f.release)
	receive(t, conn)
	testenv.Check(t, <-stopped)
	if f.Connections() != 0 {
		t.Errorf("%d connections are left", f.Connections())
	}
}

func TestShutdownGivesUpWithItsContext(t *testing.T) {
	f := start(t, "127.0.0.1", nil)
	defer close(f.release)
	conn := dial(t, "tcp", f.tcp)
	send(t, conn, call(1, procWait))
	<-f.waiting
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := f.Shutdown(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("got %v, want the end of the stream", err)
	}
}

func TestAUDPReplyLeavesFromTheAddressThatWasCalled(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("needs all of 127.0.0.0/8")
	}
	f := start(t, "0.0.0.0", nil)
	// A connected socket drops datagrams from any other address.
	client := NewClient(dial(t, "udp", netip.AddrPortFrom(netip.MustParseAddr("127.0.0.9"), f.udp.Port())), patience)
	client.Credential = Credential{Flavor: nfs.AuthFlavorUnix, UID: 70_000, GID: 5, Groups: make([]GID, 16)}
	reply, err := client.Call(testProgram, 3, procWhoAmI, nil)
	testenv.Check(t, err)
	if reply.Uint32() != 70_000 || reply.Uint32() != 5 || reply.Uint32() != 16 || reply.String(99) != "127.0.0.9" {
		t.Error("the call's credential or destination was misread")
	}
}

func TestStrangersLearnNothingAndAmplifyNothing(t *testing.T) {
	conn := dial(t, "udp", start(t, "127.0.0.1", func(*Peer) bool { return false }).udp)
	program, denied := uint32(testProgram), string(words(1, 1, 1))
	// Too short to be a call, and a reply: neither is answered.
	for _, ignored := range [][]byte{words(9, 0, 3), words(9, 1, 2, program, 3, 0, 0, 0, 0, 0)} {
		_, err := conn.Write(ignored)
		testenv.Check(t, err)
	}
	for _, request := range [][]byte{call(7, 0), call(7, 99), words(7, 0, 2, program, 9, 0, 0, 0, 0, 0), words(7, 0, 2, 1, 1, 0)} {
		_, err := conn.Write(request)
		testenv.Check(t, err)
		reply := make([]byte, 100)
		size, err := conn.Read(reply)
		if err != nil || size > len(request) || !strings.HasPrefix(string(reply), string(words(7))+denied) {
			t.Errorf("% x: got % x, %v", request, reply[:size], err)
		}
	}
}
