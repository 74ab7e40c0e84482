package server

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"sync"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
)

// From RFC 5531, sections 9 and 11.
const (
	markSize     = 4
	lastFragment = 1 << 31
	// callStart is a mark, then a call up to its procedure's number.
	callStart = markSize + 6*4
	// maxScreened is more than any probe takes. A longer record is left to go-nfs.
	maxScreened = 64 << 10
	maxAuthSize = 400
	// maxHeader ends with a credential and a verifier, each of which has a flavor and a length.
	maxHeader = callStart + 2*(2*4+maxAuthSize)
)

var errNoCall = errors.New("the record is no call that go-nfs can read")

// goNFSVersion is the only version of NFS and MOUNT that go-nfs speaks.
const goNFSVersion = 3

// callFilter answers the calls of a connection that go-nfs does not have, and passes the others on. go-nfs
// would take every version for 3, so that Linux's probe for 4 succeeds and its mount then fails, and it
// words its refusals wrongly.
type callFilter struct {
	conn net.Conn
	in   *bufio.Reader
	// unread is what go-nfs has yet to read of a call.
	unread int64

	mu sync.Mutex // guards writing to conn, and all below
	// unwritten is what go-nfs has yet to write of a reply, which no refusal may interrupt.
	unwritten int64
	between   sync.Cond
}

func newCallFilter(conn net.Conn) *callFilter {
	s := &callFilter{conn: conn, in: bufio.NewReader(conn)}
	s.between.L = &s.mu
	return s
}

// recordSize is the length of a fragment with its mark.
func recordSize(mark []byte) int64 {
	return markSize + int64(binary.BigEndian.Uint32(mark)&^lastFragment)
}

func (s *callFilter) Read(p []byte) (int, error) {
	for s.unread == 0 {
		start, err := s.peekHeader()
		if err != nil {
			return 0, err
		}
		size, refusal := recordSize(start), refusalOf(start)
		if refusal == nil || size > maxScreened {
			s.unread = size
			break
		}
		if _, err := io.CopyN(io.Discard, s.in, size); err != nil {
			return 0, err
		}
		if err := s.refuse(refusal); err != nil {
			return 0, err
		}
	}
	n, err := s.in.Read(p[:min(int64(len(p)), s.unread)])
	s.unread -= int64(n)
	return n, err
}

// peekHeader fails for what is no call in one fragment. go-nfs would stop reading there, and leave the
// connection open.
func (s *callFilter) peekHeader() ([]byte, error) {
	const call = 0
	start, err := s.in.Peek(markSize)
	if err == nil {
		start, err = s.in.Peek(int(min(recordSize(start), maxHeader)))
	}
	if err != nil {
		return nil, err
	}
	in := xdr.NewDecoder(start)
	mark, _, kind := in.Uint32(), in.Uint32(), in.Uint32()
	in.Fixed(callStart - 3*4)
	for range 2 {
		in.Uint32()
		in.Opaque(maxAuthSize)
	}
	if in.Err() != nil || mark&lastFragment == 0 || kind != call {
		return nil, errNoCall
	}
	return start, nil
}

// refusalOf returns the reply to a call that go-nfs does not have, or nil.
func refusalOf(start []byte) []byte {
	const reply, accepted = 1, 0
	in := xdr.NewDecoder(start)
	_, xid, _, _ := in.Uint32(), in.Uint32(), in.Uint32(), in.Uint32()
	program, version, procedure := rpc.Program(in.Uint32()), in.Uint32(), in.Uint32()
	var status []uint32
	switch {
	case program != rpc.NFS && program != rpc.Mount:
		status = []uint32{uint32(rpc.ErrProgramUnavailable)}
	case version != goNFSVersion:
		status = []uint32{uint32(rpc.ErrProgramMismatch), goNFSVersion, goNFSVersion}
	case !goNFSHas(program, procedure):
		status = []uint32{uint32(rpc.ErrProcedureUnavailable)}
	default:
		return nil
	}
	var out xdr.Encoder
	out.Uint32(0, xid, reply, accepted, uint32(nfs.AuthFlavorNull), 0)
	out.Uint32(status...)
	binary.BigEndian.PutUint32(out.Bytes(), lastFragment|uint32(out.Len()-markSize))
	return out.Bytes()
}

func goNFSHas(program rpc.Program, procedure uint32) bool {
	if program == rpc.NFS {
		return nfs.NFSProcedure(procedure) <= nfs.NFSProcedureCommit
	}
	p := nfs.MountProcedure(procedure)
	return p == nfs.MountProcNull || p == nfs.MountProcMount || p == nfs.MountProcUmnt || p == nfs.MountProcExport
}

func (s *callFilter) refuse(reply []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.unwritten > 0 {
		s.between.Wait()
	}
	_, err := s.conn.Write(reply)
	return err
}

// Write relies on go-nfs to flush after each reply, so that a write never holds parts of two.
func (s *callFilter) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.unwritten == 0 && len(p) >= markSize {
		s.unwritten = recordSize(p)
	}
	n, err := s.conn.Write(p)
	if s.unwritten -= int64(n); s.unwritten <= 0 || err != nil {
		s.unwritten = 0
		s.between.Broadcast()
	}
	return n, err
}
