package sockowner

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"golang.org/x/sys/unix"
)

// socketID is struct inet_diag_sockid, and the two below are the messages of sock_diag(7).
type socketID struct {
	SourcePort, DestinationPort [2]byte
	Source, Destination         [16]byte
	Interface                   uint32
	Cookie                      uint64
}

type diagRequest struct {
	Header           unix.NlMsghdr
	Family, Protocol uint8
	_                uint16
	States           uint32
	ID               socketID
}

type diagReply struct {
	Header     unix.NlMsghdr
	_          uint32
	ID         socketID
	_          [3]uint32
	UID, Inode uint32
}

const noCookie = ^uint64(0)

// askKernel looks up one connected socket, where the table in /proc takes far longer to list them all.
func askKernel(network string, caller, server netip.AddrPort) (uid int, err error) {
	request := diagRequest{Family: unix.AF_INET6, Protocol: unix.IPPROTO_TCP, States: ^uint32(0), ID: idOf(caller, server)}
	request.Header = unix.NlMsghdr{Len: uint32(binary.Size(request)), Type: unix.SOCK_DIAG_BY_FAMILY, Flags: unix.NLM_F_REQUEST}
	if caller.Addr().Is4() {
		request.Family = unix.AF_INET
	}
	serverPort := request.ID.DestinationPort
	if network == "udp" {
		// udp_diag takes the addresses of a datagram that the socket would receive.
		request.Protocol, request.ID = unix.IPPROTO_UDP, idOf(server, caller)
	}

	reply, err := exchange(request)
	switch {
	case err != nil:
		return 0, err
	// Failing a connection, the kernel offers any socket on the caller's port. A closed socket has no inode.
	case reply.ID.DestinationPort != serverPort || reply.Inode == 0:
		return 0, ErrGone
	}
	return int(reply.UID), nil
}

func idOf(source, destination netip.AddrPort) socketID {
	id := socketID{Cookie: noCookie}
	binary.BigEndian.PutUint16(id.SourcePort[:], source.Port())
	binary.BigEndian.PutUint16(id.DestinationPort[:], destination.Port())
	copy(id.Source[:], source.Addr().AsSlice())
	copy(id.Destination[:], destination.Addr().AsSlice())
	return id
}

func exchange(request diagRequest) (reply diagReply, err error) {
	socket, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, unix.NETLINK_SOCK_DIAG)
	if err != nil {
		return reply, err
	}
	defer func() { _ = unix.Close(socket) }()
	message, err := binary.Append(make([]byte, 0, 1024), binary.NativeEndian, request)
	if err == nil {
		err = unix.Sendto(socket, message, 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK})
	}
	if err != nil {
		return reply, err
	}
	// The kernel has answered by the time that sending returns.
	size, _, err := unix.Recvfrom(socket, message[:cap(message)], unix.MSG_DONTWAIT)
	if err == nil {
		_, err = binary.Decode(message[:size], binary.NativeEndian, &reply)
	}
	if err == nil && reply.Header.Type != unix.SOCK_DIAG_BY_FAMILY {
		err = errors.New("the kernel did not find the socket")
	}
	return reply, err
}
