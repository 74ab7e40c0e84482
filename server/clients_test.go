package server_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

var bothCores = []server.Core{server.Native, server.GoNFS}

func TestUnicodeTwinsAreOneNameOnlyWithNormalize(t *testing.T) {
	twins := map[string]string{"\u795e\u7530": "\ufa19\u7530", "caf\u00e9": "cafe\u0301", "10k\u03a9": "10k\u2126"}
	for _, core := range bothCores {
		for option, want := range map[string]nfs.NFSStatus{"no_normalize": nfs.NFSStatusNoEnt, "normalize": nfs.NFSStatusOk} {
			t.Run(string(core)+" "+option, func(t *testing.T) {
				config := server.Config{Core: core, Allow: allow(t, "127.0.0.1(insecure,no_root_squash,"+option+")")}
				c := startWritable(t, config).dial(t, "tcp", 3)
				for _, p := range []string{"p1", "p2"} {
					dir := c.handle(p)
					for stored, twin := range twins {
						c.must(c.Mkdir(dir, stored, none))
						expectStatus(t, "LOOKUP "+twin, errOf3(c.Lookup(dir, twin)), want)
						expectStatus(t, "MNT "+twin, errOf(c.Mount("/x/"+p+"/"+twin)), want)
						expectStatus(t, "RMDIR "+twin, errOf(c.Rmdir(dir, twin)), want)
						if want != nfs.NFSStatusOk && c.attr(c.create(dir, twin)).FileID == c.attr(c.handle(p+"/"+stored)).FileID {
							t.Errorf("%s: %+q and %+q are one file", p, stored, twin)
						}
					}
				}
			})
		}
	}
}

func TestADirectoryBelowAClosedOneCanBeMounted(t *testing.T) {
	path := testimage.Ext(t, mib, volumetest.Tree{testimage.Dir("alice"), testimage.Dir("alice/project"), testimage.Dir("alice/private")})
	testenv.RunWithInput(t, "sif alice uid 1000\nsif alice mode 040700\nsif alice/private uid 1000\nsif alice/private mode 040700\n", "debugfs", "-w", path)
	for _, core := range bothCores {
		s := start(t, path, server.Config{Core: core, Allow: allow(t, "127.0.0.1(insecure,all_squash)")})
		c := s.dial(t, "tcp", 3)
		testenv.Check(t, errOf(c.ReadDir(c.mount("/x/alice/project"), 0, 4096)))
		if _, err := c.ReadDir(c.mount("/x/alice/private"), 0, 4096); err == nil {
			t.Errorf("%s: mounting a closed directory opened it", core)
		}
	}
}

func TestAFailedMountIsLogged(t *testing.T) {
	for path, want := range map[string]string{"/x/p2/missing": "path=/x/p2/missing", "/y": "no export of that name"} {
		s := start(t, card, server.Config{})
		if expectStatus(t, path, errOf(s.dial(t, "tcp", 3).Mount(path)), nfs.NFSStatusNoEnt); !strings.Contains(s.log.String(), want) {
			t.Errorf("%s: logged %q", path, s.log)
		}
	}
}

func TestGoNFSRefusesWhatItDoesNotHave(t *testing.T) {
	c := start(t, card, server.Config{Core: server.GoNFS}).dial(t, "tcp", 3)
	for _, call := range []struct {
		program   rpc.Program
		version   rpc.Version
		procedure uint32
		want      error
	}{
		{rpc.NFS, 4, 0, rpc.ErrProgramMismatch},
		{rpc.NFS, 4, 1, rpc.ErrProgramMismatch},
		{rpc.NFS, 2, 1, rpc.ErrProgramMismatch},
		{rpc.Mount, 1, 1, rpc.ErrProgramMismatch},
		{rpc.LockManager, 4, 0, rpc.ErrProgramUnavailable},
		{rpc.Mount, 3, uint32(nfs.MountProcDump), rpc.ErrProcedureUnavailable},
		{rpc.NFS, 3, 22, rpc.ErrProcedureUnavailable},
	} {
		reply, err := c.Call(call.program, call.version, call.procedure, make([]byte, 9000))
		if !errors.Is(err, call.want) || errors.Is(err, rpc.ErrProgramMismatch) && string(reply.Rest()) != "\x00\x00\x00\x03\x00\x00\x00\x03" {
			t.Errorf("%+v: got %v, or the wrong range", call, err)
		}
		// The connection goes on.
		c.handle("p2/etc")
	}
}

func TestAWriterMayTouchInVersionTwo(t *testing.T) {
	s := startWritable(t, server.Config{Allow: allow(t, "127.0.0.1(insecure,no_root_squash)")})
	c, v3 := s.dial(t, "udp", 2), s.dial(t, "tcp", 3)
	withMode := func(mode uint32) nfsclient.Handle {
		settings := nfsclient.Settings{Mode: &mode, Modified: &testimage.Stamp}
		return c.must(c.Create(c.handle("p2"), string(rune('a'+mode&7)), nfsclient.Unchecked, settings)).Handle
	}
	open, closed, now := withMode(0o666), withMode(0o644), time.Now()
	c.Credential.UID, v3.Credential.UID = 7, 7
	touch := func(c client, file nfsclient.Handle, accessed, modified time.Time) error {
		return errOf(c.SetAttr(file, nfsclient.Settings{Accessed: &accessed, Modified: &modified}, nil))
	}
	expectStatus(t, "long ago", touch(c, open, now.Add(-time.Hour), now.Add(-time.Hour)), nfs.NFSStatusPerm)
	expectStatus(t, "two times", touch(c, open, now.Add(-time.Minute), now), nfs.NFSStatusPerm)
	expectStatus(t, "version 3", touch(v3, open, now, now), nfs.NFSStatusPerm)
	expectStatus(t, "no right to write", touch(c, closed, now, now), nfs.NFSStatusAccess)
	early := now.Add(-20 * time.Minute)
	expectStatus(t, "a slow clock", touch(c, open, early, early), nfs.NFSStatusOk)
	if got := c.attr(open).Modified; got.Before(now.Add(-time.Minute)) {
		t.Errorf("the time is %v, not the server's", got)
	}
}

func TestAClientMadeReadOnlyLosesItsWriteLocks(t *testing.T) {
	rules := func(a, b string) server.Config {
		return server.Config{Allow: allow(t, hostA+"(insecure,"+a+")", hostB+"(insecure,"+b+")")}
	}
	for what, c := range map[string]struct {
		before, after server.Config
		left          string
	}{
		"made read-only":    {rules("rw", "rw"), rules("ro", "rw"), hostA + " read 10+1"},
		"another may write": {rules("ro", "ro"), rules("ro", "rw"), hostA + " read 10+1"},
		"nothing changed":   {rules("ro", "ro"), rules("ro", "ro"), hostA + " write 0+1, " + hostA + " share 0+0, " + hostA + " read 10+1"},
	} {
		t.Run(what, func(t *testing.T) {
			s := startLocking(t, playClients(t), c.before)
			a := s.locker(t, hostA, "tcp", 4)
			a.length, a.access = 1, 2
			a.expect("writing", nlmLock, granted)
			a.expect("a share for writing", nlmShare, granted)
			a.offset, a.shared = 10, true
			a.expect("reading", nlmLock, granted)
			testenv.Check(t, s.SetRules(t.Context(), c.after.Allow, nil))
			s.awaitLocks(t, c.left)
		})
	}
}

func TestWhoNeedsNoLowPort(t *testing.T) {
	for rule, want := range map[string]bool{"": true, "127.0.0.1(insecure)": true, "127.0.0.1": false, "192.0.2.1(insecure)": false} {
		s := start(t, card, server.Config{Allow: allow(t, strings.Fields(rule)...)})
		if got := s.AdmitsHighPorts(s.Addrs()[0].Addr(), "x"); got != want {
			t.Errorf("%q: got %v", rule, got)
		}
	}
}
