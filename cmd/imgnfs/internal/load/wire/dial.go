package wire

import (
	"errors"
	"io/fs"
	"net"
	"syscall"
	"time"

	"github.com/imgnfs/imgnfs/internal/rpc"
)

const (
	// The privileged ports are those that Linux's client picks from.
	firstPrivileged, privilegedPorts = 665, 1024 - 665

	// socketBufferSize holds the replies to a full depth of calls. The system may grant less.
	socketBufferSize = 4 << 20

	errWindowsAddressInUse = syscall.Errno(10048)
)

// dial connects from the link's last port if it is to keep that, as Linux's client does: many reply
// caches know a client by address and port. Otherwise it prefers a privileged port.
func (l *Link) dial(keepPort bool) (net.Conn, error) {
	n := l.network
	if keepPort && l.port != 0 {
		if conn, err := l.dialFrom(l.port); !portUnavailable(err) {
			return conn, err
		}
		// Such a cache now sees a new client, and that is not its fault.
		defer n.NoteRestart()
	}
	for range privilegedPorts {
		port := firstPrivileged + int(n.port.Add(1)%privilegedPorts)
		if port == l.port {
			continue
		}
		conn, err := l.dialFrom(port)
		if errors.Is(err, fs.ErrPermission) {
			break
		}
		if !portUnavailable(err) {
			return conn, err
		}
	}
	n.unprivileged.Store(true)
	return l.dialFrom(0)
}

func portUnavailable(err error) bool {
	return errors.Is(err, syscall.EADDRINUSE) || errors.Is(err, syscall.EADDRNOTAVAIL) || errors.Is(err, errWindowsAddressInUse)
}

func (l *Link) dialFrom(port int) (net.Conn, error) {
	dialer := net.Dialer{Timeout: min(l.dialTimeout, time.Duration(l.network.patience.Load())), LocalAddr: &net.TCPAddr{Port: port}}
	if l.transport == rpc.UDP {
		dialer.LocalAddr = &net.UDPAddr{Port: port}
	}
	conn, err := dialer.DialContext(l.network.alive, string(l.transport), l.server.String())
	switch conn := conn.(type) {
	case *net.TCPConn:
		// Closing then resets the connection, which frees the port at once.
		_ = conn.SetLinger(0)
		l.port = conn.LocalAddr().(*net.TCPAddr).Port
	case *net.UDPConn:
		_ = conn.SetReadBuffer(socketBufferSize)
		l.port = conn.LocalAddr().(*net.UDPAddr).Port
	}
	return conn, err
}
