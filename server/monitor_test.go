package server_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/testenv"
)

const lockFile = "locks-127.0.0.1-0.json"

func TestOnlyAClientItselfCanSayThatItRestarted(t *testing.T) {
	side := playClients(t)
	s := startLocking(t, side, server.Config{})
	a, b := s.locker(t, hostA, "udp", 4), s.locker(t, hostB, "udp", 4)
	const held = hostB + " write 0+0"
	b.expect("the first", nlmLock, granted)
	side.state.Store(3)
	a.notify("b.example", 5)
	side.expect(t, hostB, rpc.StatusMonitor, smStat)
	b.notify("b.example", 3)
	b.notify("neighbour", 5)
	s.awaitLocks(t, held)

	b.notify("B", 5)
	s.awaitLocks(t, "")
	b.state = 5
	b.expect("after the restart", nlmLock, granted)
	b.notify("b.example", 5)
	s.awaitLocks(t, held)

	b.state, b.process, b.offset = 7, 8, 1
	b.expect("a restart whose notice was lost", nlmLock, granted)
	b.state, b.process = 5, 9
	b.expect("a late call from before it", nlmLock, denied)
	s.awaitLocks(t, hostB+" write 1+0")
}

func TestAClientIsAskedWhenItsNoticeCannotBeBelievedOrHeard(t *testing.T) {
	for name, provoke := range map[string]func(running, locker){
		"from another address": func(_ running, a locker) { a.notify("b.example", 5) },
		"to another monitor":   func(s running, a locker) { s.IgnoreNotices(); a.expect("a conflict", nlmLock, denied) },
	} {
		t.Run(name, func(t *testing.T) {
			side := playClients(t)
			s := startLocking(t, side, server.Config{})
			s.locker(t, hostB, "tcp", 4).expect("the first", nlmLock, granted)
			side.state.Store(5)
			provoke(s, s.locker(t, hostA, "tcp", 4))
			s.awaitLocks(t, "")
		})
	}
}

func TestClientsReclaimAfterARestart(t *testing.T) {
	side := playClients(t)
	config := server.Config{LockDir: filepath.Join(t.TempDir(), "state"), Grace: time.Hour}
	restart := func(s running) (running, locker, locker) {
		if s.Server != nil {
			testenv.Check(t, s.Shutdown(t.Context()))
		}
		s = startLocking(t, side, config)
		return s, s.locker(t, hostA, "udp", 4), s.locker(t, hostB, "udp", 1)
	}
	s, _, _ := restart(running{})
	s, _, b := restart(s)
	if _, err := os.Stat(config.LockDir); err == nil {
		t.Error("something was written before any lock")
	}
	b.expect("a short lock", nlmLock, granted)
	b.expect("its end", nlmUnlock, granted)
	s, a, _ := restart(s)
	a.expect("with no locks before, no grace", nlmLock, granted)

	var last uint32
	for range 2 {
		s, a, b = restart(s)
		notice := side.expect(t, hostA, rpc.StatusMonitor, smNotify)
		name, state := notice.String(99), notice.Uint32()
		if name != "127.0.0.1" || state%2 != 1 || state <= last {
			t.Errorf("told of %q with state %d after %d", name, state, last)
		}
		last = state
		b.expect("a new lock", nlmLock, inGrace)
		b.expect("a test", nlmTest, inGrace)
		b.reclaim, a.reclaim = true, true
		b.expect("reclaiming what it never had", nlmLock, inGrace)
	}
	a.expect("reclaiming", nlmLock, granted)
	s.awaitLocks(t, hostA+" write 0+0")

	config.Grace = time.Nanosecond
	s, a, b = restart(s)
	a.reclaim = true
	a.expect("too late", nlmLock, inGrace)
	b.expect("after the grace period", nlmLock, granted)
	testenv.Check(t, s.Shutdown(t.Context()))
	if saved, _ := os.ReadFile(filepath.Join(config.LockDir, lockFile)); strings.Contains(string(saved), hostA) {
		t.Errorf("a client that did not reclaim could do so next time: %s", saved)
	}
}

// Linux sends no state number when it reclaims.
func TestARestartIsNoticedAfterAReclaim(t *testing.T) {
	side := playClients(t)
	config := server.Config{LockDir: t.TempDir(), Grace: time.Hour}
	s := startLocking(t, side, config)
	s.locker(t, hostA, "tcp", 4).expect("the first", nlmLock, granted)
	testenv.Check(t, s.Shutdown(t.Context()))
	s = startLocking(t, side, config)
	side.expect(t, hostA, rpc.StatusMonitor, smNotify)

	a, b := s.locker(t, hostA, "tcp", 4), s.locker(t, hostB, "tcp", 4)
	a.reclaim, a.state = true, 0
	side.state.Store(3)
	a.expect("reclaiming", nlmLock, granted)
	side.expect(t, hostA, rpc.StatusMonitor, smStat)
	side.state.Store(5)
	await(t, "the lock to be freed", func() bool {
		b.notify(a.name, 5)
		return len(s.Locks()) == 0
	})
}

func TestTheListOfClientsKeepsItsFormat(t *testing.T) {
	golden, err := os.ReadFile("testdata/locks.golden")
	testenv.Check(t, err)
	side, dir := playClients(t), t.TempDir()
	testenv.Check(t, os.WriteFile(filepath.Join(dir, lockFile), golden, 0o600))
	startLocking(t, side, server.Config{LockDir: dir, Grace: time.Hour})
	side.expect(t, hostA, rpc.StatusMonitor, smNotify)
	if got, _ := os.ReadFile(filepath.Join(dir, lockFile)); string(got) != strings.Replace(string(golden), "41", "43", 1) {
		t.Errorf("got %s", got)
	}
}

func TestLocksAreGrantedWhateverIsWrongWithTheFolder(t *testing.T) {
	for content, want := range map[string]string{
		`{"version": 1, "sta`: "unexpected EOF", `{"version": 2}`: "version 2", `{"version": 1, "state": 3, "clients": [{}]}`: "impossible",
		"not a folder": "cannot be written",
	} {
		dir := t.TempDir()
		testenv.Check(t, os.WriteFile(filepath.Join(dir, lockFile), []byte(content), 0o600))
		if content == "not a folder" {
			dir = filepath.Join(dir, lockFile)
		}
		s := startLocking(t, playClients(t), server.Config{LockDir: dir})
		if s.locker(t, hostA, "tcp", 4).expect(content, nlmLock, granted); !strings.Contains(s.log.String(), want) {
			t.Errorf("%q is missing from: %s", want, s.log)
		}
	}
}

func TestThisHostsLockManagerIsToldOfTheHostsThatItAskedAbout(t *testing.T) {
	side := playClients(t)
	s := startLocking(t, side, server.Config{})
	local := s.locker(t, "127.0.0.1", "tcp", 1)
	const procedure, private = 16, "sixteen bytes..."
	var args xdr.Encoder
	args.String(hostA)
	args.String(hostB) // The name of the caller, which must not be called.
	args.Uint32(uint32(rpc.LockManager), 3, procedure)
	args.Fixed([]byte(private))
	if reply := local.call(rpc.StatusMonitor, 1, smMon, args.Bytes()); reply.Uint32() != 0 || reply.Uint32()%2 != 1 {
		t.Fatal("SM_MON failed")
	}
	s.locker(t, hostB, "udp", 1).notify(hostA, 7)
	s.locker(t, hostA, "udp", 1).notify("any", 9)
	if status := side.expect(t, "127.0.0.1", rpc.LockManager, procedure); status.String(99) != hostA || status.Uint32() != 9 || string(status.Rest()) != private {
		t.Error("another status was passed on")
	}
	local.call(rpc.StatusMonitor, 1, smUnmon, args.Bytes())
}
