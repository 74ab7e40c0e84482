package sockowner

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io/fs"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
)

// Columns of /proc/net/tcp and its kin; see proc(5).
const (
	localColumn  = 1
	remoteColumn = 2
	uidColumn    = 7
	inodeColumn  = 9
)

// Find returns the owner of the "tcp" or "udp" socket that sends from caller to server.
func Find(network string, caller, server netip.AddrPort) (uid int, err error) {
	// Any other failure may mean that the kernel has no such interface, or that it is barred. A UDP socket
	// need not be connected, and only the table shows whether several users share its port.
	if uid, err = askKernel(network, caller, server); err == nil || errors.Is(err, ErrGone) && network == "tcp" {
		return uid, err
	}
	// A table is read a page at a time, and a socket that closes meanwhile makes the reader skip another.
	const attempts = 5
	for range attempts {
		if uid, err = scan(network, caller, server); !errors.Is(err, ErrGone) {
			break
		}
	}
	return uid, err
}

func scan(network string, caller, server netip.AddrPort) (uid int, err error) {
	var owners []int
	// An IPv6 socket can also speak IPv4.
	for _, table := range []string{network, network + "6"} {
		text, err := os.ReadFile("/proc/net/" + table)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return 0, err
		}
		for line := range strings.Lines(string(text)) {
			if owner, ok := match(strings.Fields(line), network, caller, server); ok {
				owners = append(owners, owner)
			}
		}
	}
	if owners = slices.Compact(owners); len(owners) != 1 {
		return 0, ErrGone
	}
	return owners[0], nil
}

func match(row []string, network string, caller, server netip.AddrPort) (uid int, ok bool) {
	// A closed socket lingers with no inode and with root's uid, whoever made it.
	if len(row) <= inodeColumn || row[inodeColumn] == "0" {
		return 0, false
	}
	local, remote := parseEndpoint(row[localColumn]), parseEndpoint(row[remoteColumn])
	if network == "tcp" {
		ok = local == caller && remote == server
	} else {
		ok = local == caller || local.Port() == caller.Port() && local.Addr().IsUnspecified()
	}
	uid, err := strconv.Atoi(row[uidColumn])
	return uid, ok && err == nil
}

// parseEndpoint reads ADDRESS:PORT in hexadecimal, with the address as words in host order.
func parseEndpoint(text string) netip.AddrPort {
	addressText, portText, _ := strings.Cut(text, ":")
	raw, addressErr := hex.DecodeString(addressText)
	port, portErr := strconv.ParseUint(portText, 16, 16)
	if addressErr != nil || portErr != nil || len(raw)%4 != 0 {
		return netip.AddrPort{}
	}
	for word := range slices.Chunk(raw, 4) {
		binary.NativeEndian.PutUint32(word, binary.BigEndian.Uint32(word))
	}
	address, _ := netip.AddrFromSlice(raw)
	return netip.AddrPortFrom(address.Unmap(), uint16(port))
}
