package lab

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

const (
	firmware = "/usr/lib/u-boot/qemu_arm/u-boot.bin"
	prompt   = "\n=> "
	// loadAddress is 16 MiB into the board's 256 MiB, clear of the device tree and of U-Boot itself.
	loadAddress = "41000000"
	// succeeded is printed after a command that did.
	succeeded = "lab-ok"
)

var (
	transferred = regexp.MustCompile(`Bytes transferred = (\d+)`)
	checksum    = regexp.MustCompile(`==> ([0-9a-f]{8})`)
)

// Board is an ARM board at [GuestAddress], waiting at U-Boot's prompt. Its client speaks NFS over
// UDP, and finds the server through the portmapper on port 111.
type Board struct {
	t       testing.TB
	console *console
}

// UBoot boots a board, which runs until the test ends.
func UBoot(t testing.TB) *Board {
	t.Helper()
	needLab(t)
	if _, err := os.Stat(firmware); err != nil {
		testenv.Missing(t, "Debian's u-boot-qemu")
	}
	b := &Board{t, startConsole(t, testenv.Command(t, "qemu-system-arm",
		"-machine", "virt,highmem=off", "-nodefaults", "-display", "none", "-m", "256", "-serial", "stdio",
		"-bios", firmware, "-netdev", qemuNetwork, "-device", "virtio-net-device,netdev=net",
	))}
	// A key stops the countdown. The early one wins the race on a busy host, and a spare space is harmless.
	b.console.press(" ")
	b.console.until("autoboot")
	b.console.press(" ")
	b.console.until(prompt)
	_, err := b.command("setenv ipaddr " + GuestAddress)
	testenv.Check(t, err)
	return b
}

// Fetch loads a file by NFS from [HostAddress], and returns the size and the IEEE CRC-32 of what
// arrived. It fails the test if U-Boot cannot. The path is ASCII, without quotes.
func (b *Board) Fetch(path string) (size int64, crc uint32) {
	b.t.Helper()
	size, crc, err := b.TryFetch(path)
	testenv.Check(b.t, err)
	return size, crc
}

// TryFetch is [Board.Fetch] for a fetch that may be refused. The error holds what U-Boot printed,
// and the board stays usable. A server that does not answer at all still fails the test.
func (b *Board) TryFetch(path string) (size int64, crc uint32, err error) {
	b.t.Helper()
	said, err := b.command(fmt.Sprintf("nfs %s '%s:%s'", loadAddress, HostAddress, path))
	if err != nil {
		return 0, 0, err
	}
	count := transferred.FindStringSubmatch(said)
	if count == nil {
		// U-Boot gives no count for an empty file.
		return 0, 0, nil
	}
	if size, err = strconv.ParseInt(count[1], 10, 64); err != nil {
		return 0, 0, err
	}
	crc, err = b.sum(size)
	return size, crc, err
}

func (b *Board) sum(size int64) (uint32, error) {
	b.t.Helper()
	said, err := b.command(fmt.Sprintf("crc32 %s %x", loadAddress, size))
	if err != nil {
		return 0, err
	}
	digits := checksum.FindStringSubmatch(said)
	if digits == nil {
		return 0, fmt.Errorf("no checksum in U-Boot's answer %q", said)
	}
	crc, err := strconv.ParseUint(digits[1], 16, 32)
	return uint32(crc), err
}

// command runs one command, and returns what it printed.
func (b *Board) command(line string) (string, error) {
	b.t.Helper()
	b.console.typeLine(line + " && echo " + succeeded)
	said, ok := strings.CutSuffix(strings.TrimSpace(b.console.until(prompt)), succeeded)
	if !ok {
		return "", fmt.Errorf("%q failed in U-Boot:\n%s", line, tail(said))
	}
	return said, nil
}
