package sockowner

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"testing"

	"github.com/imgnfs/imgnfs/internal/testenv"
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
