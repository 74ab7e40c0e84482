//go:build linux

package e2e

import (
	"net"
	"net/netip"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	nfs "github.com/willscott/go-nfs"
	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/rpcbind"
	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/test/lab"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// dialAs connects from a socket that belongs to a user, and claims to be that user.
func dialAs(t *testing.T, uid int, network string, port uint16, address string) *nfsclient.Client {
	t.Helper()
	from := netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), port)
	dialer := net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(from), Control: func(_, _ string, socket syscall.RawConn) (err error) {
		_ = socket.Control(func(fd uintptr) { err = unix.Fchown(int(fd), uid, uid) })
		return err
	}}
	if network == "udp" {
		dialer.LocalAddr = net.UDPAddrFromAddrPort(from)
	}
	conn, err := dialer.DialContext(t.Context(), network, address)
	testenv.Check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	c := &nfsclient.Client{Client: rpc.NewClient(conn, patience), Version: 3}
	c.Credential = rpc.Credential{Flavor: nfs.AuthFlavorUnix, UID: rpc.UID(uid), GID: rpc.GID(uid)}
	return c
}

func TestALowPortAdmitsNoOtherLocalUser(t *testing.T) {
	testenv.NeedRoot(t)
	if !inLab(t) {
		return
	}
	s := launch(t, as(ordinaryUser, imgnfs(t, "serve", "--portmap=off", published(t, testimage.Ext(t, mib, nil)))))
	port := uint16(700)
	for uid, admitted := range map[int]bool{0: true, ordinaryUser: true, anotherUser: false} {
		for _, network := range []string{"tcp", "udp"} {
			port++
			if _, err := dialAs(t, uid, network, port, s.address).Mount("/disk"); (err == nil) != admitted {
				t.Errorf("user %d on %s: got %v", uid, network, err)
			}
		}
	}
}

func TestTheServingUsersNewFilesAreTheirOwn(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	for _, core := range []string{"native", "go-nfs"} {
		image := published(t, testimage.Ext(t, 2*mib, volumetest.Tree{testimage.Dir("etc"), testimage.Node("tmp", volume.Directory, 0o777)}))
		testenv.Run(t, "chown", "-R", "1234", filepath.Dir(image))
		s := launch(t, as(ordinaryUser, imgnfs(t, "serve", "--rw", "--state", filepath.Dir(image), "--listen=127.0.0.1:0", "--portmap=off", "--core", core, image)))
		c := dialAs(t, ordinaryUser, "tcp", 0, s.address)
		for _, path := range []string{"/disk/etc", "/disk/tmp"} {
			dir, err := c.Mount(path)
			testenv.Check(t, err)
			_, err = c.Create(dir, "new", nfsclient.Unchecked, nfsclient.Settings{})
			testenv.Check(t, err)
		}
		s.stopQuietly()
		expectText(t, testenv.Run(t, "debugfs", "-R", "stat etc/new", image), "User: 0 Group: 0")
		expectText(t, testenv.Run(t, "debugfs", "-R", "stat tmp/new", image), "User: 1234 Group: 1234")
	}
}

func TestABroadcastPingFindsTheServer(t *testing.T) {
	if !inLab(t) {
		return
	}
	serve(t, toGuest, card)
	socket, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.ParseIP(lab.HostAddress)})
	testenv.Check(t, err)
	defer socket.Close()
	testenv.Check(t, socket.SetDeadline(time.Now().Add(patience)))
	send := func(xid, version uint32, to string, program rpc.Program, itsVersion, procedure uint32) (size int) {
		var call xdr.Encoder
		call.Uint32(xid, 0, 2, uint32(rpc.Portmapper), version, rpcbind.ProcCallIt, 0, 0, 0, 0, uint32(program), itsVersion, procedure, 0)
		size, err := socket.WriteToUDPAddrPort(call.Bytes(), netip.AddrPortFrom(netip.MustParseAddr(to), rpcbind.Port))
		testenv.Check(t, err)
		return size
	}
	for _, to := range []string{lab.HostAddress, "192.0.2.255"} {
		for _, version := range []uint32{2, 3, 4} {
			// These get no reply, which would come in place of a later one.
			send(0, version, to, rpc.Mount, 3, uint32(nfs.MountProcExport))
			send(0, version, to, rpc.NFS, 4, 0)
			send(0, version, to, 300_000, 1, 0)
			sent, datagram := send(version, version, to, rpc.Mount, 2, 0), make([]byte, 1000)
			size, err := socket.Read(datagram)
			testenv.Check(t, err)
			reply := xdr.NewDecoder(datagram[:size])
			xid, _, status := reply.Uint32(), reply.Fixed(16), reply.Uint32()
			if xid != version || status != 0 || size > sent ||
				version == 2 && reply.Uint32() != 2049 || version > 2 && reply.String(99) != lab.HostAddress+".8.1" {
				t.Errorf("version %d to %s: %d bytes got %q", version, to, sent, datagram[:size])
			}
		}
	}
}
