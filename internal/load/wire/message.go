package wire

import (
	"encoding/binary"
	"errors"
	"io"
	"slices"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsstat"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
)

// RFC 5531, sections 8.2, 9 and 11.
const (
	messageCall, messageReply = 0, 1
	rpcVersion                = 2
	replyDenied               = 1
	deniedVersion             = 0
	maxAuthBody               = 400
	markSize                  = 4
	lastFragment              = 1 << 31
)

const (
	machineName = "imgnfs-load"
	// headerRoom is enough for all that precedes the arguments.
	headerRoom = 96
)

var errNotRPC = errors.New("the answer is not ONC RPC")

// procedure is what a call asks for.
type procedure struct {
	program rpc.Program
	version rpc.Version
	number  uint32
}

// encodeCall makes a whole TCP record. A datagram is the same without the mark.
func (s Settings) encodeCall(xid rpc.XID, p procedure, args []byte) []byte {
	var credential xdr.Encoder
	credential.Uint32(0) // stamp
	credential.String(machineName)
	credential.Uint32(s.UID, s.GID, 0)

	e := xdr.NewEncoder(make([]byte, markSize, headerRoom+len(args)))
	e.Uint32(uint32(xid), messageCall, rpcVersion, uint32(p.program), uint32(p.version), p.number, uint32(nfs.AuthFlavorUnix))
	e.Opaque(credential.Bytes())
	e.Uint32(uint32(nfs.AuthFlavorNull), 0)
	e.Fixed(args)
	binary.BigEndian.PutUint32(e.Bytes(), lastFragment|uint32(e.Len()-markSize))
	return e.Bytes()
}

// reply is the results of a call, or why it did not run.
type reply struct {
	results []byte
	err     error
}

// decodeReply reports false for a message that is no reply.
func decodeReply(message []byte) (rpc.XID, reply, bool) {
	d := xdr.NewDecoder(message)
	xid := rpc.XID(d.Uint32())
	if d.Uint32() != messageReply {
		return 0, reply{}, false
	}
	if d.Uint32() == replyDenied {
		if d.Uint32() == deniedVersion {
			return xid, reply{err: rpc.ErrRPCMismatch}, true
		}
		return xid, reply{err: rpc.AuthError(d.Uint32())}, true
	}
	d.Uint32() // the verifier's flavour
	d.Opaque(maxAuthBody)
	if status := d.Uint32(); status != 0 {
		return xid, reply{err: rpc.AcceptError(status)}, true
	}
	return xid, reply{d.Rest(), d.Err()}, true
}

// failure is nil, an RPC error, or the status with which NFS results begin.
func (r reply) failure() error {
	if r.err != nil {
		return r.err
	}
	d := xdr.NewDecoder(r.results)
	if status := nfs.NFSStatus(d.Uint32()); status != nfs.NFSStatusOk {
		return nfsstat.Error(status)
	}
	return nil
}

// readRecord joins a record's fragments. The marks count towards its limit, so empty ones end too.
func readRecord(in io.Reader) (record []byte, err error) {
	for room := rpc.MaxRecord; ; {
		var raw [markSize]byte
		if _, err := io.ReadFull(in, raw[:]); err != nil {
			return nil, err
		}
		mark := binary.BigEndian.Uint32(raw[:])
		start, length := len(record), int(mark&^lastFragment)
		if length > room-markSize {
			return nil, errNotRPC
		}
		room -= markSize + length
		record = slices.Grow(record, length)[:start+length]
		if _, err := io.ReadFull(in, record[start:]); err != nil || mark&lastFragment != 0 {
			return record, err
		}
	}
}
