package server_test

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/server/access"
	"github.com/imgnfs/imgnfs/test/testenv"
)

type byExport = map[string][]access.Rule

// hosts is a resolver.
type hosts map[string]string

func (h hosts) LookupNetIP(_ context.Context, _, name string) ([]netip.Addr, error) {
	address, err := netip.ParseAddr(h[name])
	return []netip.Addr{address}, err
}

// add serves another image under a name.
func (r running) add(t *testing.T, name, path string, options adapter.Options) {
	t.Helper()
	image, err := adapter.Open(path, options)
	testenv.Check(t, err)
	t.Cleanup(func() { testenv.Check(t, image.Close()) })
	testenv.Check(t, r.exports.Add(name, image))
}

// connectFrom calls from another loopback address.
func (r running) connectFrom(t *testing.T, source, network string) net.Conn {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("needs all of 127.0.0.0/8")
	}
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(source)}}
	if network == "udp" {
		dialer.LocalAddr = &net.UDPAddr{IP: net.ParseIP(source)}
	}
	conn, err := dialer.Dial(network, r.Addrs()[0].String())
	testenv.Check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func (r running) dialFrom(t *testing.T, source, network string, version rpc.Version) client {
	t.Helper()
	return over(t, r.connectFrom(t, source, network), version)
}

func (c client) exportList() (list []string) {
	c.t.Helper()
	for reply := c.callMount(3, nfs.MountProcExport); reply.Bool(); {
		line := reply.String(1024)
		for reply.Bool() {
			line += " " + reply.String(255)
		}
		if !strings.Contains(line, "/p") {
			list = append(list, line)
		}
	}
	return list
}

func TestEachExportHasItsOwnClients(t *testing.T) {
	s := start(t, card, server.Config{
		Resolver:    hosts{"builder": "127.0.0.2"},
		ExportRules: byExport{"x": allow(t, "builder(insecure)", "127.0.0.3(insecure)"), "y": allow(t, "127.0.0.3(insecure)")},
	})
	s.add(t, "y", card, adapter.Options{})
	s.add(t, "z", card, adapter.Options{})
	builder, both, local := s.dialFrom(t, "127.0.0.2", "tcp", 3), s.dialFrom(t, "127.0.0.3", "udp", 2), s.dial(t, "tcp", 3)
	y, err := both.Mount("/y/p2")
	testenv.Check(t, err)

	for _, path := range []string{"/y", "//y/p2", "y"} {
		expectStatus(t, path, errOf(builder.Mount(path)), nfs.NFSStatusAccess)
	}
	expectStatus(t, "through another export", errOf(builder.Mount("/x/../y")), nfs.NFSStatusNoEnt)
	expectStatus(t, "this host, where there are rules", errOf(local.Mount("/x")), nfs.NFSStatusAccess)
	expectStatus(t, "this host, where there are none", errOf(local.Mount("/z")), nfs.NFSStatusOk)
	expectStatus(t, "a second handle", errOf(builder.Link(builder.handle("p2/name"), y, "new")), nfs.NFSStatusXDev)
	if _, err := builder.GetAttr(y); !errors.Is(err, rpc.ErrTooWeak) || !strings.Contains(s.log.String(), "127.0.0.2 on the line for /y") {
		t.Errorf("got %v, and logged %q", err, s.log)
	}
	if got, want := both.exportList(), []string{"/x builder 127.0.0.3", "/y 127.0.0.3", "/z 127.0.0.0/8 ::1"}; !slices.Equal(got, want) {
		t.Errorf("the exports are %q, want %q", got, want)
	}
	if got := string(builder.callMount(3, nfs.MountProcDump).Rest()); len(builder.exportList()) != 2 || strings.Contains(got, "/y") {
		t.Errorf("another's export shows in %q or %q", builder.exportList(), got)
	}
}

func TestNewRulesHoldAtOnceAndFaultyOnesChangeNothing(t *testing.T) {
	for _, core := range []server.Core{server.Native, server.GoNFS} {
		admitted := allow(t, "127.0.0.1(insecure,no_root_squash)")
		s := start(t, card, server.Config{Core: core, Allow: admitted, Resolver: hosts{}})
		c := s.dial(t, "tcp", 3)
		handle := c.handle("p2")
		if err := s.SetRules(t.Context(), allow(t, "unknown(no_root_squash)"), nil); err == nil || !strings.Contains(err.Error(), "no address") {
			t.Errorf("%s: got %v", core, err)
		}
		if err := s.SetRules(t.Context(), nil, byExport{"x": admitted}); (err != nil) != (core == server.GoNFS) {
			t.Errorf("%s with rules for one export: got %v", core, err)
		}
		testenv.Check(t, s.SetRules(t.Context(), admitted, nil))
		testenv.Check(t, errOf(c.GetAttr(handle)))

		testenv.Check(t, s.SetRules(t.Context(), allow(t, "192.0.2.1(no_root_squash)"), nil))
		if _, err := c.GetAttr(handle); err == nil {
			t.Errorf("%s still serves an open connection", core)
		}
	}
}

func TestClientsListsThoseWhoWereAdmitted(t *testing.T) {
	s := start(t, card, server.Config{Allow: allow(t, "127.0.0.1(insecure)")})
	s.dial(t, "tcp", 3).handle("p1")
	s.dial(t, "udp", 2).handle("p1")
	expectStatus(t, "an unlisted host", errOf(s.dialFrom(t, "127.0.0.2", "tcp", 3).Mount("/x")), nfs.NFSStatusAccess)
	got := s.Clients()
	if len(got) != 1 || got[0].Addr.String() != "127.0.0.1" || got[0].Calls != 4 || got[0].Connections != 1 || got[0].LastSeen.IsZero() ||
		!slices.Equal(got[0].Protocols, []string{"v2/udp", "v3/tcp"}) || !slices.Equal(got[0].Mounts, []string{"/x"}) {
		t.Errorf("got %+v", got)
	}
}

func TestAMistypedExportIsNotLoggedAsARefusedClient(t *testing.T) {
	// Without Allow, loopback would be admitted to any name that the rules leave out.
	s := start(t, card, server.Config{Allow: allow(t, "127.0.0.1"), ExportRules: map[string][]access.Rule{"x": allow(t, hostA+"(insecure)")}})
	// The status does not tell which names exist.
	expectStatus(t, "a client", errOf(s.dialFrom(t, hostA, "tcp", 3).Mount("/nope")), nfs.NFSStatusAccess)
	if log := s.log.String(); strings.Contains(log, "refused") || !strings.Contains(log, "no export of that name") {
		t.Errorf("logged %q", log)
	}
	expectStatus(t, "an unlisted host", errOf(s.dialFrom(t, hostB, "tcp", 3).Mount("/nope")), nfs.NFSStatusAccess)
	if log := s.log.String(); strings.Contains(log, "--allow") || !strings.Contains(log, hostB+" in the exports file") {
		t.Errorf("logged %q", log)
	}
}
