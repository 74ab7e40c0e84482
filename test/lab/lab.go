// Package lab lets tests face a server with real clients: the Linux kernel's and U-Boot's, each
// booted under QEMU.
//
// A test first moves into a private network with [Enter]. Ports 111 and 2049 are free there, no
// packet can leave, and every process ends with the test:
//
//	func TestMount(t *testing.T) {
//		t.Parallel()
//		if !lab.Enter(t) {
//			return
//		}
//		// Start a server on lab.HostAddress, then:
//		listing := lab.Guest{}.Run(t, "mount -o vers=3,nolock 192.0.2.1:/disk /mnt; ls /mnt")
//	}
//
// A lab has one network port, so it runs one [Guest] or [Board] at a time. It needs Linux, root and
// what scripts/install-test-tools installs; without them, tests are skipped through package testenv.
package lab

import (
	"strings"
	"sync/atomic"
	"testing"
)

// The two ends of the lab's network, from the range that RFC 5737 keeps for examples.
const (
	HostAddress  = "192.0.2.1"
	GuestAddress = "192.0.2.2"
)

const (
	prefixLength = "/24"
	tapDevice    = "lab0"
	qemuNetwork  = "tap,id=net,ifname=" + tapDevice + ",script=no,downscript=no"
)

// inside is set once this process has a lab of its own.
var inside atomic.Bool

// needLab keeps QEMU from making a tap device on the host's real network. With -short, nothing boots.
func needLab(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("boots an emulator, and -short is set")
	}
	if !inside.Load() {
		t.Fatal("call lab.Enter first, and go on only if it returns true")
	}
}

// tail shortens a machine's output for a failure message.
func tail(output string) string {
	const limit = 16 << 10
	if len(output) > limit {
		output = "..." + output[len(output)-limit:]
	}
	return strings.ReplaceAll(output, "\r", "")
}
