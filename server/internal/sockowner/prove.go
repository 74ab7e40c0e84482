package sockowner

import (
	"encoding/binary"
	"net/netip"
	"runtime"
)

// Prove is [Find] for a server that would rather refuse than guess. It also knows the TCP sockets of
// macOS, and root's on FreeBSD.
func Prove(network string, caller, server netip.AddrPort) (uid int, err error) {
	const firstUserPort = 1024
	switch {
	case runtime.GOOS == "freebsd" && caller.Port() < firstUserPort:
		return 0, nil
	case runtime.GOOS == "darwin" && network == "tcp":
		list, err := readPCBList()
		if err != nil {
			return 0, err
		}
		return ownerInPCBList(list, caller, server)
	}
	return Find(network, caller, server)
}

// The records of XNU's net.inet.tcp.pcblist_n, which are packed to four bytes. Each starts with its
// length and its kind, and a connection's xinpcb_n comes before its xsocket_n.
const (
	recordHeaderSize = 8
	recordAlignment  = 8

	kindSocket = 0x001 // XSO_SOCKET
	kindInPCB  = 0x010 // XSO_INPCB

	foreignPortAt    = 16 // inp_fport
	localPortAt      = 18 // inp_lport
	foreignAddressAt = 60 // inp_dependfaddr's ia46_addr4
	localAddressAt   = 76 // inp_dependladdr's ia46_addr4
	ownerAt          = 64 // so_uid
)

func ownerInPCBList(list []byte, caller, server netip.AddrPort) (uid int, err error) {
	isWanted := false
	for isFirst := true; len(list) >= recordHeaderSize; isFirst = false {
		size, kind := int(binary.LittleEndian.Uint32(list)), binary.LittleEndian.Uint32(list[4:])
		if size < recordHeaderSize || size > len(list) {
			break
		}
		switch record := list[:size]; {
		case isFirst: // An xinpgen, which has a count in the place of a kind.
		case kind == kindInPCB && size >= localAddressAt+4:
			isWanted = endpointIn(record, localAddressAt, localPortAt) == caller && endpointIn(record, foreignAddressAt, foreignPortAt) == server
		case kind == kindSocket && isWanted && size >= ownerAt+4:
			return int(binary.LittleEndian.Uint32(record[ownerAt:])), nil
		}
		list = list[min(len(list), (size+recordAlignment-1)&^(recordAlignment-1)):]
	}
	return 0, ErrGone
}

func endpointIn(record []byte, addressAt, portAt int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte(record[addressAt:])), binary.BigEndian.Uint16(record[portAt:]))
}
