package server_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func eachLockDialect(t *testing.T, test func(t *testing.T, s running, side *clientSide, a, b locker)) {
	for _, version := range []rpc.Version{1, 3, 4} {
		for _, network := range []string{"tcp", "udp"} {
			t.Run(fmt.Sprintf("v%d_%s", version, network), func(t *testing.T) {
				side := playClients(t)
				s := startLocking(t, side, server.Config{})
				test(t, s, side, s.locker(t, hostA, network, version), s.locker(t, hostB, network, version))
			})
		}
	}
}

func TestABlockedLockIsGrantedOnRelease(t *testing.T) {
	eachLockDialect(t, func(t *testing.T, s running, side *clientSide, a, b locker) {
		b.offset, b.length, b.process = 10, 5, 99
		b.expect("the first", nlmLock, granted)
		a.expect("an overlap", nlmLock, denied)
		var holder xdr.Encoder
		if holder.Uint32(1, 99, 0); a.Version == 4 {
			holder.Uint64(10, 5)
		} else {
			holder.Uint32(10, 5)
		}
		if got := a.expect("a test", nlmTest, denied).Rest(); !slices.Equal(got, holder.Bytes()) {
			t.Errorf("the holder is % x", got)
		}
		a.block = true
		a.expect("waiting", nlmLock, blocked)
		a.expect("giving up", nlmCancel, granted)
		s.awaitLocks(t, hostB+" write 10+5")
		a.expect("waiting", nlmLock, blocked)
		s.awaitLocks(t, hostA+" write 0+0 waiting, "+hostB+" write 10+5")

		b.expect("releasing", nlmUnlock, granted)
		grant, asked := side.expect(t, hostA, rpc.LockManager, nlmGranted), xdr.NewDecoder(a.args(nlmTest))
		grant.Opaque(8)
		asked.Opaque(8)
		if want := asked.Rest()[:len(asked.Rest())-8]; !slices.Equal(grant.Rest(), want) {
			t.Errorf("granted % x, want % x", grant.Rest(), want)
		}
		b.expect("now the other's", nlmLock, denied)
		a.expect("asking again", nlmLock, granted)
		a.expect("cancelling what is held", nlmCancel, denied)
		a.expect("releasing", nlmUnlock, granted)
		s.awaitLocks(t, "")
	})
}

func TestMessagesAreAnsweredWithResults(t *testing.T) {
	eachLockDialect(t, func(t *testing.T, s running, side *clientSide, a, b locker) {
		send := func(procedure, want uint32) {
			t.Helper()
			if reply := a.call(rpc.LockManager, a.Version, procedure+asMessage, a.args(procedure)); len(reply.Rest()) > 0 {
				t.Errorf("a message got the reply % x", reply.Rest())
			}
			expectResult(t, fmt.Sprint("procedure ", procedure), side.expect(t, hostA, rpc.LockManager, procedure+asResult), want)
		}
		send(nlmTest, granted)
		send(nlmLock, granted)
		send(nlmUnlock, granted)
		send(nlmGranted, denied)
		a.block = true
		for _, answer := range []uint32{denied, granted} {
			b.expect("the other's", nlmLock, granted)
			send(nlmLock, blocked)
			send(nlmCancel, granted)
			send(nlmLock, blocked)
			b.expect("releasing", nlmUnlock, granted)
			cookie := side.expect(t, hostA, rpc.LockManager, nlmGranted+asMessage).String(8)
			b.call(rpc.LockManager, b.Version, nlmGranted+asResult, nameAndState(cookie, denied))
			s.awaitLocks(t, hostA+" write 0+0")
			a.call(rpc.LockManager, a.Version, nlmGranted+asResult, nameAndState(cookie, answer))
			s.awaitLocks(t, map[uint32]string{granted: hostA + " write 0+0"}[answer])
		}
	})
}

func TestARefusedGrantIsTakenBackOnlyIfNoneWentAstray(t *testing.T) {
	side := playClients(t)
	s := startLocking(t, side, server.Config{})
	a, b := s.locker(t, hostA, "udp", 4), s.locker(t, hostB, "udp", 4)
	a.block = true
	side.answer.Store(denied)
	for lost, want := range []string{"", hostA + " write 0+0"} {
		side.garbled.Store(int32(lost))
		b.expect("the first", nlmLock, granted)
		a.expect("the second", nlmLock, blocked)
		b.expect("releasing", nlmUnlock, granted)
		for range lost + 1 {
			side.expect(t, hostA, rpc.LockManager, nlmGranted)
		}
		if lost > 0 {
			// Stopping waits for the callback to finish.
			testenv.Check(t, s.Shutdown(t.Context()))
		}
		s.awaitLocks(t, want)
	}
}

// A process that is interrupted gives its lock up without waiting for the reply to LOCK.
func TestGivingUpCannotOvertakeALockThatWaitsForTheDisk(t *testing.T) {
	for procedure, want := range map[uint32]uint32{nlmCancel: denied, nlmUnlock: granted} {
		s := startLocking(t, playClients(t), server.Config{})
		stuck, revive := addHanging(t, s)
		root, err := s.dial(t, "tcp", 3).Mount("/y/p2")
		testenv.Check(t, err)
		a := locker{client: s.dialFrom(t, hostA, "tcp", 4), file: root, block: true}
		stuck.hung.Store(true)
		testenv.Check(t, a.Send(rpc.LockManager, 4, nlmLock, a.args(nlmLock)))
		await(t, "LOCK to reach the disk", func() bool { return stuck.caught.Load() > 0 })

		// Time for a server that does not wait to answer too early. A correct one passes however short it is.
		time.AfterFunc(20*time.Millisecond, revive)
		a.expect("giving up", procedure, want)
		testenv.Check(t, s.Shutdown(t.Context()))
		if held := s.Locks(); procedure == nlmUnlock && len(held) > 0 {
			t.Errorf("left %+v", held)
		}
	}
}

func TestOwnersAndFilesAreToldApart(t *testing.T) {
	s := startLocking(t, playClients(t), server.Config{})
	a := s.locker(t, hostA, "udp", 4)
	first := a.XID
	a.expect("the first", nlmLock, granted)
	process, neighbour, padded, prefixed := a, a, a, a
	process.process, neighbour.name = 8, "behind the same gateway"
	padded.process, padded.file = 8, append(slices.Clone(a.file[:28]), 1, 2, 3, 4)
	prefixed.process, prefixed.file = 8, append(nfsclient.Handle{0, 0, 0, 32}, a.file[:28]...)
	for what, other := range map[string]locker{"process": process, "name": neighbour, "padding": padded, "spelling": prefixed, "version": s.locker(t, hostA, "udp", 1)} {
		other.expect("unlocking as another "+what, nlmUnlock, granted)
		other.expect("another "+what, nlmLock, denied)
	}

	a.expect("releasing", nlmUnlock, granted)
	a.XID = first
	a.expect("a late copy", nlmLock, granted)
	s.awaitLocks(t, "")
}

func TestSharesAndUnmonitoredLocks(t *testing.T) {
	s := startLocking(t, playClients(t), server.Config{})
	a, b := s.locker(t, hostA, "tcp", 3), s.locker(t, hostB, "tcp", 4)
	a.access, a.deny, b.access = 1, 2, 3
	a.expect("reading alone", nlmShare, granted)
	b.expect("writing", nlmShare, denied)
	b.access, b.deny = 1, 1
	b.expect("denying a reader", nlmShare, denied)
	b.deny, b.block = 0, true
	b.expect("reading too", nlmShare, granted)
	a.expect("a lock", nlmUnmonitored, granted)
	b.expect("which never waits", nlmUnmonitored, denied)
	b.call(rpc.LockManager, 4, nlmFreeAll, nameAndState(a.name, 0))
	s.awaitLocks(t, hostA+" write 0+0, "+hostA+" share 0+0, "+hostB+" share 0+0")
	a.call(rpc.LockManager, 3, nlmFreeAll, nameAndState(a.name, 0))
	s.awaitLocks(t, hostB+" share 0+0")
	b.expect("closing", nlmUnshare, granted)
	s.awaitLocks(t, "")
}

func TestLockingNeedsTheRightToOpenButUnlockingNeedsNoFile(t *testing.T) {
	path := testimage.Ext(t, mib, volumetest.Tree{testimage.File("secret", 1)})
	testenv.RunWithInput(t, "sif secret uid 4321\nsif secret mode 0100000\n", "debugfs", "-w", path)
	config := server.Config{Allow: allow(t, hostA+"(insecure)", hostB+"(insecure,insecure_locks)")}
	s := startWith(t, path, adapter.Options{Writable: true}, config.WithClientPortmapPort(playClients(t).port))
	files := s.dialFrom(t, hostA, "tcp", 3)
	a := locker{client: s.dialFrom(t, hostA, "tcp", 4), file: files.handle("secret"), shared: true}
	b := locker{client: s.dialFrom(t, hostB, "tcp", 4), file: a.file, shared: true}
	a.expect("another user", nlmLock, lockFailed)
	a.expect("another user's test", nlmTest, lockFailed)
	b.expect("insecure_locks", nlmLock, granted)
	a.Credential.UID = 4321
	a.expect("the owner", nlmLock, granted)

	testenv.Check(t, s.SetRules(t.Context(), allow(t, hostA+"(insecure,no_root_squash)"), nil))
	s.awaitLocks(t, hostA+" read 0+0")
	testenv.Check(t, errOf(files.Remove(files.handle("."), "secret")))
	a.expect("a file that is gone", nlmLock, staleHandle)
	a.expect("unlocking it", nlmUnlock, granted)
	s.awaitLocks(t, "")
}
