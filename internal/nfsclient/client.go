// Package nfsclient is a plain client for NFS versions 2 and 3, with no caching. It shares only XDR
// and RPC with the server.
package nfsclient

import (
	"errors"
	"fmt"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsstat"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
)

// v2HandleSize is FHSIZE in RFC 1094.
const v2HandleSize = 32

// ErrTrailing means that a reply went on after its last field.
var ErrTrailing = errors.New("the reply has bytes left over")

// Handle is a file handle.
type Handle []byte

// Client speaks one version over one connection. A status other than OK is an [nfsstat.Error].
type Client struct {
	*rpc.Client
	Version rpc.Version
	// Via, if set, carries the calls instead of the embedded client.
	Via rpc.Caller
}

// Attr is fattr or fattr3.
type Attr struct {
	Type nfs.FileType
	// Mode includes the type's bits in version 2.
	Mode, Links, UID, GID uint32
	Size, Used            uint64
	// Device is the whole number in version 2, and major<<32 | minor in version 3.
	Device                      uint64
	FSID, FileID                uint64
	Accessed, Modified, Changed time.Time
}

// v2Numbers gives the version 2 procedure for each of version 3.
var v2Numbers = map[nfs.NFSProcedure]uint32{
	nfs.NFSProcedureGetAttr: 1, nfs.NFSProcedureSetAttr: 2, nfs.NFSProcedureLookup: 4, nfs.NFSProcedureReadlink: 5,
	nfs.NFSProcedureRead: 6, nfs.NFSProcedureWrite: 8, nfs.NFSProcedureCreate: 9, nfs.NFSProcedureRemove: 10,
	nfs.NFSProcedureRename: 11, nfs.NFSProcedureLink: 12, nfs.NFSProcedureSymlink: 13, nfs.NFSProcedureMkDir: 14,
	nfs.NFSProcedureRmDir: 15, nfs.NFSProcedureReadDir: 16, nfs.NFSProcedureFSStat: 17,
}

// message is one call's arguments, then its results.
type message struct {
	xdr.Encoder
	in *xdr.Decoder
	v3 bool
	// ok is whether the status was OK.
	ok bool
}

func (c *Client) caller() rpc.Caller {
	if c.Via != nil {
		return c.Via
	}
	return c.Client
}

func (c *Client) on(handle Handle) *message {
	m := &message{v3: c.Version == 3}
	m.putHandle(handle)
	return m
}

// call sends the message, and runs decode after the status whatever that is.
func (c *Client) call(procedure nfs.NFSProcedure, m *message, decode func()) error {
	number, exists := uint32(procedure), true
	if !m.v3 {
		number, exists = v2Numbers[procedure]
	}
	if !exists {
		return fmt.Errorf("%v in version 2: %w", procedure, errors.ErrUnsupported)
	}
	return c.exchange(rpc.NFS, c.Version, number, m, decode)
}

func (c *Client) exchange(program rpc.Program, version rpc.Version, number uint32, m *message, decode func()) (err error) {
	if m.in, err = c.caller().Call(program, version, number, m.Bytes()); err != nil {
		return err
	}
	status := nfs.NFSStatus(m.in.Uint32())
	m.ok = status == nfs.NFSStatusOk
	decode()
	switch {
	case m.in.Err() != nil:
		return m.in.Err()
	case len(m.in.Rest()) > 0:
		return ErrTrailing
	case !m.ok:
		return nfsstat.Error(status)
	}
	return nil
}

func (m *message) putHandle(handle Handle) {
	if m.v3 {
		m.Opaque(handle)
	} else {
		m.Fixed(handle)
	}
}

// putWide appends a field that version 3 widened to 64 bits.
func (m *message) putWide(value uint64) {
	if m.v3 {
		m.Uint64(value)
	} else {
		m.Uint32(uint32(value))
	}
}

func (m *message) wide() uint64 {
	if m.v3 {
		return m.in.Uint64()
	}
	return uint64(m.in.Uint32())
}

func (m *message) handle() Handle {
	if m.v3 {
		return m.in.Opaque(nfs.FHSize)
	}
	return m.in.Fixed(v2HandleSize)
}

func (m *message) time() time.Time {
	seconds, fraction := int64(m.in.Uint32()), int64(m.in.Uint32())
	if !m.v3 {
		fraction *= 1000
	}
	return time.Unix(seconds, fraction).UTC()
}

func (m *message) attr() Attr {
	in := m.in
	a := Attr{Type: nfs.FileType(in.Uint32()), Mode: in.Uint32(), Links: in.Uint32(), UID: in.Uint32(), GID: in.Uint32(), Size: m.wide()}
	if m.v3 {
		a.Used, a.Device = in.Uint64(), in.Uint64()
	} else {
		in.Uint32() // blocksize
		a.Device, a.Used = m.wide(), m.wide()*512
	}
	a.FSID, a.FileID = m.wide(), m.wide()
	a.Accessed, a.Modified, a.Changed = m.time(), m.time(), m.time()
	return a
}

// postOpAttr reads attributes that only version 3 sends, and only if it likes.
func (m *message) postOpAttr() Attr {
	if m.v3 && m.in.Bool() {
		return m.attr()
	}
	return Attr{}
}

// resultAttr reads attributes that version 2 sends on success.
func (m *message) resultAttr() Attr {
	if !m.v3 && m.ok {
		return m.attr()
	}
	return m.postOpAttr()
}
