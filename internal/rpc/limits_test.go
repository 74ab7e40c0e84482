package rpc

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/test/testenv"
)

func startLimited(t *testing.T, admit func(*Peer) bool, change func(*Limits)) *fixture {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("needs all of 127.0.0.0/8")
	}
	limits := DefaultLimits
	limits.UnlistedIdle, limits.StallUnderPressure = time.Hour, time.Hour
	change(&limits)
	return startWith(t, "127.0.0.1", Config{Limits: limits, Admit: admit})
}

// connect calls from 127.0.0.host.
func (f *fixture) connect(t *testing.T, host byte) net.Conn {
	t.Helper()
	conn, err := net.DialTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, host)}, net.TCPAddrFromAddrPort(f.tcp))
	testenv.Check(t, err)
	testenv.Check(t, conn.SetDeadline(time.Now().Add(patience)))
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func ping(t *testing.T, conn net.Conn) net.Conn {
	t.Helper()
	send(t, conn, call(1, 0))
	receive(t, conn)
	return conn
}

func expectClosed(t *testing.T, what string, conn net.Conn) {
	t.Helper()
	if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("%s is still open", what)
	}
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// settle waits until the server has all its budget back, and no connection counts a call.
func (f *fixture) settle(t *testing.T) {
	t.Helper()
	whole := func(r resource, amount int64) bool {
		if !f.budget.left[r].TryAcquire(amount) {
			return false
		}
		f.budget.left[r].Release(amount)
		return true
	}
	await(t, "the budget", func() bool {
		f.mu.Lock()
		defer f.mu.Unlock()
		for _, h := range f.hosts {
			for c := range h.connections {
				if c.inFlight.Load() > 0 {
					return false
				}
			}
		}
		return whole(callsInFlight, f.config.Limits.Server.Calls) && whole(bufferMemory, f.config.Limits.Server.Memory)
	})
}

func TestTheLongestIdleConnectionOfTheGreediestHostMakesRoom(t *testing.T) {
	f := startLimited(t, func(p *Peer) bool { return p.Addr.Addr().As4()[3] != 9 }, func(l *Limits) { l.Host.Connections, l.Server.Connections = 3, 4 })
	open := func(host byte) net.Conn {
		defer f.settle(t)
		return ping(t, f.connect(t, host))
	}
	modest, first, second, third := open(3), open(2), open(2), open(2)
	fourth := open(2)
	expectClosed(t, "the host's oldest", first)
	expectClosed(t, "an unlisted host's", f.connect(t, 9))
	open(4)
	expectClosed(t, "the greediest host's oldest", second)

	defer close(f.release)
	for _, conn := range []net.Conn{third, fourth} {
		send(t, conn, call(1, procWait))
		<-f.waiting
	}
	expectClosed(t, "one more, while the others are busy", f.connect(t, 2))
	ping(t, modest)
}

func TestAStrangerThatIsAdmittedKeepsItsConnection(t *testing.T) {
	var admitted atomic.Bool
	f := startLimited(t, func(*Peer) bool { return admitted.Load() }, func(*Limits) {})
	conn := ping(t, f.connect(t, 2))
	before := f.Hosts()
	admitted.Store(true)
	ping(t, conn)
	if after := f.Hosts(); len(before) != 0 || len(after) != 1 || after[0].Connections != 1 || f.Connections() != 1 {
		t.Errorf("the hosts went from %+v to %+v", before, after)
	}
}

func TestIdleAndStalledConnectionsAreClosedButNotOneThatAwaitsAReply(t *testing.T) {
	f := startLimited(t, nil, func(l *Limits) { l.Idle, l.Stall = time.Second, time.Second })
	patient := f.connect(t, 2)
	send(t, patient, call(1, procWait))
	<-f.waiting
	idle, halting, deaf := f.connect(t, 2), f.connect(t, 2), f.connect(t, 2)
	_, err := halting.Write(words(lastFragment|MaxPayload, 1))
	testenv.Check(t, err)
	for range 100 {
		send(t, deaf, call(1, procLarge))
	}
	expectClosed(t, "an idle connection", idle)
	expectClosed(t, "half a call", halting)
	await(t, "the end of the client that does not read", func() bool { return f.Connections() == 1 })
	close(f.release)
	receive(t, patient)
	f.settle(t)
}

func TestAStalledClientGivesUpMemoryThatOthersWaitFor(t *testing.T) {
	f := startLimited(t, nil, func(l *Limits) { l.Server.Memory, l.StallUnderPressure = MaxRecord, 500*time.Millisecond })
	halting := f.connect(t, 2)
	_, err := halting.Write(words(lastFragment|MaxPayload, 1))
	testenv.Check(t, err)
	await(t, "the memory to be taken", func() bool {
		free := f.budget.left[bufferMemory].TryAcquire(1)
		if free {
			f.budget.left[bufferMemory].Release(1)
		}
		return !free
	})
	other := ping(t, f.connect(t, 3))
	send(t, other, call(1, procLarge))
	expectClosed(t, "the stalled connection", halting)
	receive(t, other)

	// A request that is large itself must not wait for a large reply as well.
	send(t, other, append(call(1, procLarge), make([]byte, MaxPayload/2)...))
	if size := len(receive(t, other)); size > smallMessage {
		t.Errorf("got %d bytes", size)
	}
	f.settle(t)
}

func TestAHostAtItsLimitOfCallsHoldsUpNoOther(t *testing.T) {
	dropped := make(chan netip.Addr, 1)
	limits := DefaultLimits
	limits.Host.Calls = 2
	f := startWith(t, "127.0.0.1", Config{Limits: limits, Warn: func(client netip.Addr, _ string, _ ...any) { dropped <- client }})
	if runtime.GOOS != "linux" {
		t.Skip("needs all of 127.0.0.0/8")
	}
	greedy := f.connect(t, 1)
	for range 5 {
		send(t, greedy, call(1, procWait))
	}
	<-f.waiting
	<-f.waiting
	_, err := dial(t, "udp", f.udp).Write(call(1, procWait))
	testenv.Check(t, err)
	<-dropped
	ping(t, f.connect(t, 2))
	if len(f.waiting) > 0 {
		t.Error("a third call is running")
	}
	close(f.release)
	for range 5 {
		receive(t, greedy)
	}
	f.settle(t)
}

func TestOnlySoManyHostsAreRemembered(t *testing.T) {
	f := start(t, "127.0.0.1", nil)
	ping(t, dial(t, "tcp", f.tcp))
	f.mu.Lock()
	for i := range 2 * keptHosts {
		f.hostFor(&Peer{Addr: netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 18, byte(i >> 8), byte(i)}), 1)}, true)
	}
	f.mu.Unlock()
	if hosts := f.Hosts(); len(hosts) != keptHosts || hosts[0].Connections != 1 {
		t.Errorf("%d hosts are kept, from %+v", len(hosts), hosts[0])
	}
}

// FuzzStream checks framing, headers and credentials: an unlisted host's reply is never the longer.
func FuzzStream(f *testing.F) {
	unix := words(7, 0, 2, uint32(testProgram), 3, procWhoAmI, 1, 28, 0, 1, 'h'<<24, 5, 5, 1, 6, 0, 0)
	for _, message := range [][]byte{call(1, procEcho, 4, 5), unix, words(7, 0, 3, 1, 1, 0)} {
		f.Add(append(words(8), append(message[:8:8], append(words(lastFragment|uint32(len(message)-8)), message[8:]...)...)...), true)
		f.Add(record(message), false)
	}
	var admitted bool
	s := startWith(f, "127.0.0.1", Config{Admit: func(*Peer) bool { return admitted }})
	close(s.release)
	f.Fuzz(func(t *testing.T, stream []byte, known bool) {
		admitted = known
		for in := bufio.NewReader(bytes.NewReader(stream)); ; {
			funds := budgetChain{newBudget(DefaultLimits.Socket), s.unlisted.budget, s.budget}
			testenv.Check(t, funds.take(t.Context(), callsInFlight, 1))
			c := newCall(&Peer{Transport: TCP}, s.unlisted, funds, new(datagramSocket))
			request, size, err := readRecord(in, func(size int) error { return c.charge(t.Context(), size) })
			if err != nil {
				c.release()
				return
			}
			c.adopt(request, size)
			if reply := s.open(c) && s.run(c) == answered; reply && (c.Reply.Len()%4 != 0 || !known && c.Reply.Len()-markSize > size) || size > smallMessage && c.Memory() < int64(size) {
				t.Fatalf("a call of %d bytes was charged %d, and got % x", size, c.Memory(), c.Reply.Bytes())
			}
			if c.release(); len(s.waiting) > 0 {
				<-s.waiting
			}
		}
	})
}
