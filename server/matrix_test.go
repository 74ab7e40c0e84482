package server_test

import (
	"errors"
	"slices"
	"testing"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

// smallVolume has "file" and "link".
func smallVolume(t testing.TB) string {
	t.Helper()
	path := testimage.Ext(t, mib, nil)
	testenv.RunWithInput(t, "write /dev/null file\nsif file mode 0100666\nsymlink link file\nsif / mode 040777\n", "debugfs", "-w", path)
	return path
}

type verdict string

const (
	served  verdict = "served"
	refused verdict = "refused"
	notRW   verdict = "told that it is read-only"
)

// try makes a call and says how far it got.
func (c client) try(side *clientSide, call wireCall) verdict {
	c.t.Helper()
	reply, err := c.Call(call.program, call.version, call.procedure, call.args)
	if errors.Is(err, rpc.ErrTooWeak) {
		return refused
	}
	testenv.Check(c.t, err)
	switch {
	case call.reach < reads:
		return served
	case call.program == rpc.LockManager:
		return c.judgeLock(side, call, reply)
	case call.program == rpc.Mount && call.procedure == 7:
		return map[bool]verdict{true: refused, false: served}[reply.Uint32() == 0]
	}
	return map[nfs.NFSStatus]verdict{nfs.NFSStatusOk: served, nfs.NFSStatusAccess: refused, nfs.NFSStatusROFS: notRW}[nfs.NFSStatus(reply.Uint32())]
}

func (c client) judgeLock(side *clientSide, call wireCall, reply *xdr.Decoder) verdict {
	c.t.Helper()
	procedure := call.procedure
	if procedure > nlmGranted && procedure <= nlmGranted+asMessage {
		procedure -= asMessage
		reply = side.expect(c.t, hostA, rpc.LockManager, procedure+asResult)
	}
	reply.Opaque(99)
	switch status := reply.Uint32(); {
	case status == granted, status == denied && procedure == nlmGranted:
		return served
	case status == readOnly && call.version == 4, status == noLocks && call.version < 4:
		return notRW
	}
	return "answered in another way"
}

func TestEachClientGetsNoFurtherThanItsRule(t *testing.T) {
	side := playClients(t)
	writer := allow(t, hostA+"(insecure,rw,no_root_squash)")
	config := server.Config{ExportRules: byExport{"x": writer}}
	s := startWith(t, smallVolume(t), adapter.Options{Writable: true}, config.WithClientPortmapPort(side.port))
	s.add(t, "y", card, adapter.Options{})
	first := s.dialFrom(t, hostA, "tcp", 3)
	calls := everyCall(first.handle("."), first.handle("file"), first.handle("link"))
	expectEveryProcedure(t, first, calls)

	for _, network := range []string{"tcp", "udp"} {
		// One socket lives through every reload.
		c := s.dialFrom(t, hostA, network, 3)
		run := func(who string, want [4]verdict) {
			for _, call := range calls {
				if got := c.try(side, call); got != want[call.reach] {
					t.Errorf("%s on %s: %v was %s, want %s", who, network, call, got, want[call.reach])
				}
			}
			if len(side.calls) > 0 || len(s.Locks()) > 0 {
				t.Fatalf("%s on %s: %d callbacks and the locks %v are left", who, network, len(side.calls), s.Locks())
			}
		}
		for _, row := range []struct {
			who  string
			x, y string
			// replay sends the writer's very calls again, whose replies are in the cache.
			replay bool
			want   [4]verdict
		}{
			{"an unlisted host", hostB, hostB, true, [...]verdict{refused, refused, refused, refused}},
			{"another export's client", hostB, hostA + "(insecure)", true, [...]verdict{served, served, refused, refused}},
			{"an unprivileged port", hostA + "(secure)", hostB, true, [...]verdict{served, refused, refused, refused}},
			{"a reader", hostA + "(insecure,ro,no_root_squash)", hostA + "(insecure,rw)", false, [...]verdict{served, served, served, notRW}},
			{"a reader in a network of writers", hostA + "(insecure,ro)", hostB, false, [...]verdict{served, served, served, notRW}},
		} {
			testenv.Check(t, s.SetRules(t.Context(), nil, byExport{"x": writer}))
			xid := c.XID
			run("a writer", [...]verdict{served, served, served, served})
			rules := byExport{"x": allow(t, row.x), "y": allow(t, row.y)}
			if row.replay {
				c.XID = xid
			} else {
				rules["x"] = slices.Insert(rules["x"], 0, allow(t, "127.0.0.0/8(insecure,rw)")...)
			}
			testenv.Check(t, s.SetRules(t.Context(), nil, rules))
			run(row.who, row.want)
		}
	}
}

// expectEveryProcedure keeps the list complete: whatever it lacks, the server must lack too.
func expectEveryProcedure(t *testing.T, c client, calls []wireCall) {
	t.Helper()
	for _, program := range []rpc.Program{rpc.NFS, rpc.NFSACL, rpc.Mount, rpc.LockManager, rpc.StatusMonitor} {
		for version := range rpc.Version(5) {
			for procedure := range uint32(25) {
				if slices.ContainsFunc(calls, func(w wireCall) bool { return w.program == program && w.version == version && w.procedure == procedure }) {
					continue
				}
				if _, err := c.Call(program, version, procedure, nil); !errors.Is(err, rpc.ErrProcedureUnavailable) && !errors.Is(err, rpc.ErrProgramMismatch) {
					t.Errorf("%v %d procedure %d is not in the list", program, version, procedure)
				}
			}
		}
	}
}
