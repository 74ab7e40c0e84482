package server_test

import (
	"errors"
	"net"
	"runtime"
	"strings"
	"testing"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func TestAStrangerGetsNothingEvenWithAValidHandle(t *testing.T) {
	var args xdr.Encoder
	args.Opaque(start(t, card, server.Config{}).dial(t, "tcp", 3).handle("p2"))
	for _, core := range []server.Core{server.Native, server.GoNFS} {
		s := start(t, card, server.Config{Core: core, Allow: allow(t, "192.0.2.0/24(insecure,no_root_squash)")})
		c := s.dial(t, "tcp", 3)
		expectStatus(t, "MNT", errOf(c.Mount("/x")), nfs.NFSStatusAccess)
		expectStatus(t, "MNT of what is not there", errOf(c.Mount("/y")), nfs.NFSStatusAccess)
		for procedure := range uint32(22) {
			for _, program := range []rpc.Program{rpc.NFS, rpc.Mount} {
				isMount := program == rpc.Mount && procedure == uint32(nfs.MountProcMount)
				if _, err := c.Call(program, 3, procedure, args.Bytes()); !isMount && !errors.Is(err, rpc.ErrTooWeak) {
					t.Errorf("%s: %v procedure %d: got %v", core, program, procedure, err)
				}
			}
		}
		if log := s.log.String(); strings.Count(log, "\n") != 1 || !strings.Contains(log, "--allow 127.0.0.1") {
			t.Errorf("want one line with the option that admits, got:\n%s", log)
		}
	}
}

func TestSecureRefusesFilesToAnUnprivilegedPort(t *testing.T) {
	handle := start(t, card, server.Config{}).dial(t, "tcp", 3).handle("p2")
	for _, core := range []server.Core{server.Native, server.GoNFS} {
		s := start(t, card, server.Config{Core: core, Allow: allow(t, "127.0.0.1(no_root_squash)")})
		c := s.dial(t, "tcp", 3)
		c.callMount(3, nfs.MountProcExport)
		expectStatus(t, "MNT", errOf(c.Mount("/x")), nfs.NFSStatusAccess)
		if _, err := c.GetAttr(handle); !errors.Is(err, rpc.ErrTooWeak) || !strings.Contains(s.log.String(), "127.0.0.1(insecure)") {
			t.Errorf("%s: got %v, and logged %q", core, err, s.log)
		}
	}
}

func TestEachDatagramIsJudgedByItsOwnAddress(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("needs all of 127.0.0.0/8")
	}
	s := start(t, card, server.Config{Allow: allow(t, "127.0.0.1(insecure)")})
	handle := s.dial(t, "udp", 2).handle("p2")
	conn, err := net.DialUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 2)}, net.UDPAddrFromAddrPort(s.Addrs()[0]))
	testenv.Check(t, err)
	if _, err := over(t, conn, 2).GetAttr(handle); !errors.Is(err, rpc.ErrTooWeak) {
		t.Errorf("got %v", err)
	}
}

func TestSquashing(t *testing.T) {
	path := testimage.Ext(t, mib, volumetest.Tree{testimage.File("root", 1), testimage.File("user", 1)})
	testenv.RunWithInput(t, "sif root uid 0\nsif root gid 0\nsif root mode 0100640\nsif user uid 4321\nsif user gid 4321\nsif user mode 0100600\n", "debugfs", "-w", path)
	unix := func(uid rpc.UID, gid rpc.GID, groups ...rpc.GID) rpc.Credential {
		return rpc.Credential{Flavor: nfs.AuthFlavorUnix, UID: uid, GID: gid, Groups: groups}
	}
	for _, c := range []struct {
		options  string
		claim    rpc.Credential
		readable string
	}{
		{"local", unix(0, 0), "root user"},
		{"local", unix(4321, 1), "user"},
		{"local", rpc.Credential{}, ""},
		{"", unix(0, 0), ""},
		{"", unix(4321, 0, 0), "user"},
		{"anonuid=4321", unix(0, 0), "user"},
		{"no_root_squash", unix(0, 0), "root user"},
		{"no_root_squash", unix(7, 7, 0), "root"},
		{"no_root_squash", rpc.Credential{}, ""},
		{"all_squash", unix(4321, 4321), ""},
		{"all_squash,no_root_squash,anonuid=4321", unix(0, 0), "user"},
	} {
		var config server.Config
		if c.options != "local" {
			config.Allow = allow(t, "127.0.0.0/8(insecure,"+c.options+")")
		}
		client := start(t, path, config).dial(t, "tcp", 3)
		client.Credential = c.claim
		var readable []string
		for _, name := range []string{"root", "user"} {
			if _, _, err := client.Read(client.handle(name), 0, 1); err == nil {
				readable = append(readable, name)
			}
		}
		if got := strings.Join(readable, " "); got != c.readable {
			t.Errorf("(%s) as %+v reads %q, want %q", c.options, c.claim, got, c.readable)
		}
	}
}

func TestStartRefusesWhatItCannotEnforce(t *testing.T) {
	for want, config := range map[string]server.Config{
		"beyond loopback":            {Address: "0.0.0.0:0"},
		"cannot enforce root_squash": {Core: server.GoNFS, Allow: allow(t, "127.0.0.1")},
		`no core "ganesha"`:          {Core: "ganesha"},
		"HOST:PORT":                  {Address: "2049"},
	} {
		config.Exports = new(adapter.Exports)
		if _, err := server.Start(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestBothAddressFamiliesShareThePort(t *testing.T) {
	addrs := start(t, card, server.Config{}).Addrs()
	if len(addrs) == 1 {
		t.Skip("needs IPv6 on loopback")
	}
	for _, network := range []string{"tcp6", "udp6"} {
		if _, attr := dial(t, network, addrs[1], 3).find("p2/etc/hostname"); attr.Size != 6 || addrs[1].Port() != addrs[0].Port() {
			t.Errorf("%s on %v: %+v", network, addrs, attr)
		}
	}
}
