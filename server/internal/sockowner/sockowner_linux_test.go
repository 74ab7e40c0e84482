package sockowner

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestAClosedSocketHasNoOwner(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Check(t, err)
	defer listener.Close()
	server := netip.MustParseAddrPort(listener.Addr().String())

	for _, network := range []string{"tcp", "udp"} {
		conn, err := net.Dial(network, server.String())
		testenv.Check(t, err)
		caller := netip.MustParseAddrPort(conn.LocalAddr().String())
		if uid, err := Find(network, caller, server); err != nil || uid != os.Geteuid() {
			t.Errorf("%s: open socket: got %d, %v", network, uid, err)
		}
		// The kernel now lists the TCP socket as root's.
		testenv.Check(t, conn.Close())
		if uid, err := Find(network, caller, server); !errors.Is(err, ErrGone) {
			t.Errorf("%s: closed socket: got %d, %v", network, uid, err)
		}
	}
}

func TestTheKernelAndTheTableAgree(t *testing.T) {
	for _, address := range []string{"127.0.0.1:0", "[::1]:0"} {
		listener, err := net.Listen("tcp", address)
		if err != nil {
			t.Skipf("no %s: %v", address, err)
		}
		server := netip.MustParseAddrPort(listener.Addr().String())
		conn, err := net.Dial("tcp", server.String())
		testenv.Check(t, err)
		caller := netip.MustParseAddrPort(conn.LocalAddr().String())
		listed, err := scan("tcp", caller, server)
		testenv.Check(t, err)
		asked, err := askKernel("tcp", caller, server)
		if err != nil && !errors.Is(err, ErrGone) {
			t.Skipf("the kernel has no sock_diag: %v", err)
		} else if err != nil || asked != listed {
			t.Errorf("%v: the kernel says %d, %v, and the table %d", caller, asked, err, listed)
		}
		// The listener has the port, but no connection to that address.
		if uid, err := Find("tcp", server, netip.AddrPortFrom(server.Addr(), 1)); !errors.Is(err, ErrGone) {
			t.Errorf("a listener was taken for a caller: %d, %v", uid, err)
		}
		testenv.Check(t, errors.Join(conn.Close(), listener.Close()))
	}
}

func TestAUDPSocketIsFoundConnectedOrNot(t *testing.T) {
	idle, err := net.ListenPacket("udp", "127.0.0.1:0")
	testenv.Check(t, err)
	defer idle.Close()
	connected, err := net.Dial("udp", idle.LocalAddr().String())
	testenv.Check(t, err)
	defer connected.Close()
	a, b := netip.MustParseAddrPort(idle.LocalAddr().String()), netip.MustParseAddrPort(connected.LocalAddr().String())
	if uid, err := Find("udp", a, b); err != nil || uid != os.Geteuid() {
		t.Errorf("not connected: got %d, %v", uid, err)
	}
	if uid, err := askKernel("udp", b, a); err != nil && !errors.Is(err, ErrGone) {
		t.Skipf("the kernel has no udp_diag: %v", err)
	} else if err != nil || uid != os.Geteuid() {
		t.Errorf("connected: got %d, %v", uid, err)
	}
}
