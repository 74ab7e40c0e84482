//go:build linux

package e2e

import (
	"errors"
	"net"
	"os"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/test/lab"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func expectDiscoverable(t *testing.T) {
	t.Helper()
	expectText(t, testenv.Run(t, "rpcinfo", "-p", "127.0.0.1"),
		"100000 2 udp 111", "100000 4 tcp 111", "100003 2 udp 2049", "100003 3 tcp 2049", "100005 1 udp 2049", "100005 2 udp 2049", "100005 3 tcp 2049",
		"100227 2 udp 2049", "100227 3 tcp 2049")
	for _, transport := range []string{"tcp", "udp"} {
		expectText(t, testenv.Run(t, "rpcinfo", "-T", transport, "127.0.0.1", "100003"), "version 2 ready", "version 3 ready")
		expectText(t, testenv.Run(t, "rpcinfo", "-T", transport+"6", "::1", "100005"), "version 1 ready", "version 3 ready")
	}
	expectText(t, testenv.Run(t, "showmount", "-e", "127.0.0.1"), "/card 127.0.0.0/8,::1", "/card/p1 ", "/card/p2 ")
	expectText(t, testenv.Run(t, "nfs-cat", "nfs://127.0.0.1/card/p1/config.txt"), "kernel=vmlinuz")
	expectText(t, testenv.Run(t, "showmount", "-a", "127.0.0.1"), "127.0.0.1:/card/p1")
}

func TestOurOwnPortmapper(t *testing.T) {
	if !inLab(t) {
		return
	}
	s := serve(t, "", card)
	expectDiscoverable(t)
	expectText(t, testenv.Run(t, "rpcinfo", "127.0.0.1"), "100003 3 tcp 127.0.0.1.8.1", "100003 3 udp6 ::1.8.1")
	expectText(t, testenv.Run(t, "rpcinfo", "-l", "127.0.0.1", "100005", "3"), "inet/tcp/cots_ord 127.0.0.1.8.1")
	s.stopQuietly()
}

func TestRegisteringWithRpcbind(t *testing.T) {
	if !inLab(t) {
		return
	}
	testenv.Check(t, os.Mkdir("/run/rpcbind", 0o755))
	testenv.Check(t, testenv.Command(t, "rpcbind", "-f").Start())
	await(t, "rpcbind", func() bool { return testenv.Command(t, "rpcinfo", "-p", "127.0.0.1").Run() == nil })

	// A killed server leaves its entries to its successor.
	serve(t, "", card).kill()
	first := serve(t, "", card)
	second := serve(t, "--listen=127.0.0.1:3049", card)
	expectText(t, second.banner, "U-Boot", "another", "port 2049", "port=3049")
	second.stopQuietly()
	expectDiscoverable(t)
	first.stopQuietly()
	if left := testenv.Run(t, "rpcinfo", "127.0.0.1"); strings.Contains(left, "100003") || strings.Contains(left, "100005") || strings.Contains(left, "100227") {
		t.Errorf("entries are left:\n%s", left)
	}
}

func TestAnOrdinaryUserIsToldWhoWillNotFindTheServer(t *testing.T) {
	if !inLab(t) {
		return
	}
	s := launch(t, as(ordinaryUser, imgnfs(t, "serve", published(t, testimage.Ext(t, mib, nil)))))
	expectText(t, s.banner, "Windows, U-Boot, klibc", "port 111", "port=2049,mountport=2049")
	s.stopQuietly()
}

func TestOnlyThisHostMayRegisterAndStrangersSeeNothing(t *testing.T) {
	if !inLab(t) {
		return
	}
	serve(t, toGuest, card)
	const set, unset, getPort, statd, udp = 1, 2, 3, 100024, 17
	call := func(from string, procedure, program, port uint32) uint32 {
		var args xdr.Encoder
		args.Uint32(program, 1, udp, port)
		reply, err := dial(t, "udp", from+":111", 0).Call(rpc.Portmapper, 2, procedure, args.Bytes())
		testenv.Check(t, err)
		return reply.Uint32()
	}
	if call(lab.HostAddress, set, statd, 666) != 0 || call("127.0.0.1", set, statd, 777) != 1 || call(lab.HostAddress, unset, statd, 0) != 0 ||
		call(lab.HostAddress, getPort, statd, 0) != 777 {
		t.Error("a remote change was taken, or a local one refused")
	}
	if call("127.0.0.1", unset, uint32(rpc.Mount), 0) != 0 || call("127.0.0.1", set, uint32(rpc.NFS), 666) != 0 {
		t.Error("the server's own entries were changed")
	}
	stranger, err := net.DialUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 2)}, &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 111})
	testenv.Check(t, err)
	defer stranger.Close()
	for procedure := range uint32(6) {
		if _, err := rpc.NewClient(stranger, patience).Call(rpc.Portmapper, 2, procedure, nil); !errors.Is(err, rpc.ErrTooWeak) {
			t.Errorf("a stranger's procedure %d: got %v", procedure, err)
		}
	}
}
