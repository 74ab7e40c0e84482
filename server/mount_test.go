package server_test

import (
	"errors"
	"slices"
	"testing"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/testenv"
)

func (c client) callMount(version rpc.Version, procedure nfs.MountProcedure, path ...string) *xdr.Decoder {
	c.t.Helper()
	var args xdr.Encoder
	for _, p := range path {
		args.String(p)
	}
	reply, err := c.Call(rpc.Mount, version, uint32(procedure), args.Bytes())
	testenv.Check(c.t, err)
	return reply
}

func TestMountInEveryVersionWithNoCredential(t *testing.T) {
	c := start(t, card, server.Config{}).dial(t, "udp", 3)
	want := c.handle("p2/etc")
	c.Credential = rpc.Credential{}
	for _, version := range []rpc.Version{1, 2} {
		if reply := c.callMount(version, nfs.MountProcMount, "/x/p2/etc"); reply.Uint32() != 0 || !slices.Equal(reply.Rest(), want) {
			t.Errorf("version %d gives another handle", version)
		}
	}
	reply := c.callMount(3, nfs.MountProcMount, "/x/p2/etc")
	if reply.Uint32() != 0 || !slices.Equal(reply.Opaque(64), want) || reply.Uint32() == 0 || reply.Uint32() != uint32(nfs.AuthFlavorUnix) {
		t.Error("version 3 must give the handle, then AUTH_UNIX first")
	}
	expectStatus(t, "a missing export", errOf(c.Mount("/y")), nfs.NFSStatusNoEnt)
	expectStatus(t, "a file", errOf(c.Mount("/x/p2/name")), nfs.NFSStatusNotDir)
}

func TestTheListOfMounts(t *testing.T) {
	c := start(t, card, server.Config{}).dial(t, "tcp", 3)
	expect := func(want ...string) {
		t.Helper()
		var got []string
		for reply := c.callMount(1, nfs.MountProcDump); reply.Bool(); {
			got = append(got, reply.String(255)+":"+reply.String(1024))
		}
		if !slices.Equal(got, want) {
			t.Errorf("mounts are %q, want %q", got, want)
		}
	}
	for _, path := range []string{"/x/p1", "/x/p1/", "/x/p2", "/nothing"} {
		c.callMount(3, nfs.MountProcMount, path)
	}
	expect("127.0.0.1:/x/p1", "127.0.0.1:/x/p2")
	c.callMount(3, nfs.MountProcUmnt, "/x/p1")
	expect("127.0.0.1:/x/p2")
	c.callMount(2, nfs.MountProcUmntAll)
	expect()
}

func TestSunsPathconf(t *testing.T) {
	c := start(t, card, server.Config{}).dial(t, "tcp", 3)
	if reply := c.callMount(2, 7, "/x/p2"); reply.Fixed(12) == nil || reply.Uint32() != 255 || len(reply.Rest()) != 24 {
		t.Error("the longest name is not where ppathcnf has it")
	}
}

func TestOtherVersionsAndProgramsAreTurnedAwayQuietly(t *testing.T) {
	s := start(t, card, server.Config{})
	c := s.dial(t, "tcp", 3)
	if reply, err := c.Call(rpc.NFS, 4, 0, nil); !errors.Is(err, rpc.ErrProgramMismatch) || reply.Uint32() != 2 || reply.Uint32() != 3 {
		t.Errorf("version 4: got %v, or the wrong range", err)
	}
	const quotas = 100011
	if _, err := c.Call(quotas, 1, 0, nil); !errors.Is(err, rpc.ErrProgramUnavailable) || s.log.String() != "" {
		t.Errorf("RQUOTA: got %v, and logged %q", err, s.log)
	}
}
