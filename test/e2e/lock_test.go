//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/test/lab"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

// lockFunctions are for a guest. Linux turns flock(1) into NLM's locks.
const lockFunctions = `
mount_both() { # SERVER
  mkdir -p /mnt/3 /mnt/2
  mount -t nfs "$1:/disk" /mnt/3
  busybox mount -t nfs -o vers=2,tcp,port=2049,mountport=2049,mountproto=tcp "$1:/disk" /mnt/2
  grep -q '/mnt/3 .*vers=3.*local_lock=none' /proc/mounts
  grep -q '/mnt/2 .*vers=2.*local_lock=none' /proc/mounts
}
expect_busy() { local status=0; flock -n -E 99 "$1" true || status=$?; [ $status = 99 ]; }
await() { until [ -e "$1" ]; do sleep 0.1; done; }
export -f mount_both expect_busy await
`

// secondClient gives the guest another address, name, lock manager and status monitor.
const secondClient = `
hostname first
unshare --net --uts --mount --propagation unchanged sleep infinity &
second=$!
until [ "$(cat /proc/$second/comm)" = sleep ]; do sleep 0.1; done
on_second() { nsenter --target $second --net --uts --mount --root --wd bash -euc "$1"; }
ip link add link eth0 name eth1 netns $second type macvlan
on_second 'hostname second; mount -t tmpfs run /run
  ip link set lo up; ip address add 192.0.2.3/24 dev eth1; ip link set eth1 up
` + lab.StartStatd + `
  mount_both 192.0.2.1'
`

// expectCalls fails on a malformed packet, and unless tshark sees each "SOURCE PROGRAM VERSION PROCEDURE".
func expectCalls(t *testing.T, capture string, wants ...string) {
	t.Helper()
	tshark := wellFormed(t, capture)
	expectText(t, tshark("-Y", "rpc.msgtyp == 0 && (nlm || stat)", "-T", "fields", "-E", "occurrence=f",
		"-e", "ip.src", "-e", "rpc.program", "-e", "rpc.programversion", "-e", "rpc.procedure")+"\n", wants...)
}

func TestKernelClientsExcludeEachOtherAcrossRestarts(t *testing.T) {
	if !inLab(t) {
		return
	}
	image, dir := testimage.Ext(t, 4*mib, nil), t.TempDir()
	args := []string{"--rw", "--grace=9s", "--state=" + t.TempDir(), "disk=" + image}
	s := serve(t, toGuest, args...)
	stopRecording := recordLab(t)
	guest := lab.Guest{Dir: dir, Modules: []string{"macvlan"}}.Start(t, lockFunctions+secondClient+lab.StartStatd+`
		mount_both 192.0.2.1
		for v in 2 3; do
			exec 5>>/mnt/$v/file$v
			flock 5
			on_second "expect_busy /mnt/2/file$v; expect_busy /mnt/3/file$v"
			on_second "exec 5>>/mnt/$v/file$v; flock 5; echo second >&5" 5>&- &
			until grep -qs nlmclnt /proc/[0-9]*/wchan; do sleep 0.1; done
			echo first >&5
			exec 5>&-
			wait $!
			echo order $v $(flock /mnt/$v/file$v cat /mnt/$v/file$v)
		done

		exec 5>>/mnt/2/file2 6>>/mnt/3/file3
		flock 5; flock 6
		touch held; await restarted
		on_second 'flock /mnt/3/free true; expect_busy /mnt/3/file2; expect_busy /mnt/2/file3'

		# The power is to fail with the locks held and the monitor's files on disk.
		cp -r /var/lib/nfs saved
		touch finished; await never`)
	guest.Await("held")
	s.kill()
	s = serve(t, toGuest, args...)
	testenv.Check(t, os.WriteFile(filepath.Join(dir, "restarted"), nil, 0o644))
	guest.Await("finished")
	expectText(t, guest.CutPower(), "order 2 first second", "order 3 first second")
	if isFree(t, "file2") || isFree(t, "file3") {
		t.Fatalf("the locks were released before the reboot; the server logged:\n%s", s.log)
	}

	guest = lab.Guest{Dir: dir}.Start(t, lockFunctions+`
		hostname first
		mount -t tmpfs state /var/lib/nfs
		cp -r saved/. /var/lib/nfs
		sm-notify -d

		# The server and its client on one host, with no rpcbind and no statd.
		cp `+testimage.Ext(t, mib, nil)+` /run/tmp/disk.img
		`+os.Getenv(programVariable)+` serve --rw /run/tmp/disk.img >/run/tmp/banner &
		until [ -s /run/tmp/banner ]; do sleep 0.1; done
		mount_both 127.0.0.1
		exec 5>>/mnt/3/file
		flock 5
		expect_busy /mnt/2/file
		# Without a callback, Linux would ask again only after 30 seconds.
		flock -w 25 /mnt/2/file true 5>&- &
		until grep -qs nlmclnt /proc/[0-9]*/wchan; do sleep 0.1; done
		exec 5>&-
		wait $!`)
	guest.Wait()
	if !isFree(t, "file2") || !isFree(t, "file3") {
		t.Error("a rebooted client still has its locks")
	}
	callEveryLockProcedure(t)
	expectCalls(t, stopRecording(),
		// GRANTED in both versions, and each side's SM_NOTIFY.
		"192.0.2.1 100021 1 5 ", "192.0.2.1 100021 4 5 ", "192.0.2.1 100024 1 6 ", "192.0.2.2 100024 1 6 ",
		// SM_STAT, for the state number that Linux leaves out of a reclaim.
		"192.0.2.1 100024 1 1 ",
		// TEST_RES and UNLOCK_RES.
		"127.0.0.1 100021 1 11 ", "127.0.0.1 100021 4 14 ")
	s.stop()
}

// lockArguments are those of an NLM procedure, for an exclusive lock on a whole file.
func lockArguments(version rpc.Version, procedure uint32, file []byte) []byte {
	var e xdr.Encoder
	if procedure > 5 && procedure <= 10 {
		procedure -= 5
	}
	switch e.String("cookie"); procedure {
	case 1, 5:
		e.Uint32(1)
	case 2, 3, 22:
		e.Uint32(0, 1)
	case 11, 12, 13, 14, 15, 23:
		e.Uint32(0)
		return e.Bytes()
	}
	e.String("tester")
	e.Opaque(file)
	e.String("owner")
	if e.Uint32(1, 0, 0); version == 4 && procedure != 20 && procedure != 21 {
		e.Uint32(0, 0)
	}
	if procedure == 2 || procedure == 22 {
		e.Uint32(0, 3)
	}
	return e.Bytes()
}

func handleOnDisk(t *testing.T, name string) []byte {
	t.Helper()
	c := dial(t, "tcp", "127.0.0.1:2049", 3)
	root, err := c.Mount("/disk")
	testenv.Check(t, err)
	file, _, err := c.Lookup(root, name)
	testenv.Check(t, err)
	return file
}

func isFree(t *testing.T, name string) bool {
	t.Helper()
	reply, err := dial(t, "tcp", "127.0.0.1:2049", 0).Call(rpc.LockManager, 4, 1, lockArguments(4, 1, handleOnDisk(t, name)))
	testenv.Check(t, err)
	reply.Opaque(99)
	return reply.Uint32() == 0
}

// callEveryLockProcedure shows tshark the replies that Linux never asks for.
func callEveryLockProcedure(t *testing.T) {
	t.Helper()
	c, file := dial(t, "udp", "127.0.0.1:2049", 0), handleOnDisk(t, "free")
	for version, more := range map[rpc.Version][]uint32{1: nil, 3: {20, 21, 22, 23}, 4: {20, 21, 22, 23}} {
		for _, procedure := range append(upTo(15)[1:], more...) {
			if _, err := c.Call(rpc.LockManager, version, procedure, lockArguments(version, procedure, file)); err != nil {
				t.Errorf("NLM %d procedure %d: %v", version, procedure, err)
			}
		}
	}
}

func TestAHostsOwnLockServicesAreLeftAlone(t *testing.T) {
	if !inLab(t) {
		return
	}
	testenv.Check(t, os.Mkdir("/run/rpcbind", 0o755))
	testenv.Check(t, testenv.Command(t, "rpcbind", "-f").Start())
	await(t, "rpcbind", func() bool { return testenv.Command(t, "rpcinfo", "-p", "127.0.0.1").Run() == nil })
	listing := func() string { return testenv.Run(t, "rpcinfo", "-p", "127.0.0.1") }
	s := serve(t, "", card)
	expectText(t, listing(), "100021 1 udp 2049", "100021 3 tcp 2049", "100021 4 udp 2049", "100024 1 udp 2049")
	// Linux removes the entries after the host's last mount with locks.
	testenv.Run(t, "rpcinfo", "-d", "100021", "4")
	await(t, "the entry to be renewed", func() bool {
		return strings.Contains(strings.Join(strings.Fields(listing()), " "), "100021 4 udp 2049")
	})
	s.stopQuietly()

	for _, program := range []rpc.Program{rpc.StatusMonitor, rpc.LockManager} {
		var args xdr.Encoder
		args.Uint32(uint32(program), 1, syscall.IPPROTO_UDP, 4045)
		_, err := dial(t, "udp", "127.0.0.1:111", 0).Call(rpc.Portmapper, 2, 1, args.Bytes())
		testenv.Check(t, err)
		before := listing()
		expectText(t, before, fmt.Sprintf("%d 1 udp 4045", uint32(program)))

		s = serve(t, "", card)
		during := strings.Join(strings.Fields(listing()), " ")
		if strings.Contains(during, "2049 status") || strings.Contains(during, "2049 nlockmgr") != (program == rpc.StatusMonitor) || !strings.Contains(during, "2049 nfs") {
			t.Errorf("beside another %v: %s", program, during)
		}
		if s.stopQuietly(); listing() != before {
			t.Errorf("the list went from\n%s to\n%s", before, listing())
		}
	}
}
