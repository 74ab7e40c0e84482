package rpc

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"math/rand/v2"
	"net"
	"time"

	"github.com/imgnfs/imgnfs/internal/xdr"
)

// What a client may find at the other end.
var (
	ErrRPCMismatch = errors.New("the server speaks another version of RPC")
	ErrNotRPC      = errors.New("the answer is not ONC RPC")
)

// Caller runs a procedure and returns a decoder at its results.
type Caller interface {
	Call(program Program, version Version, procedure uint32, args []byte) (*xdr.Decoder, error)
}

// Client makes one call at a time, and never retransmits. It is not safe for concurrent use.
type Client struct {
	Credential Credential
	// XID is that of the next call.
	XID XID

	conn    *Conn
	timeout time.Duration
}

// NewClient takes over a connection. Each call must finish within the timeout.
func NewClient(conn net.Conn, timeout time.Duration) *Client {
	return &Client{XID: XID(rand.Uint32()), conn: NewConn(conn), timeout: timeout}
}

// Close closes the connection.
func (c *Client) Close() error { return c.conn.Close() }

// Send makes a call without waiting for a reply.
func (c *Client) Send(program Program, version Version, procedure uint32, args []byte) error {
	request := NewRequest(c.XID, &c.Credential, program, version, procedure, args)
	c.XID++
	if err := c.conn.SetDeadline(time.Now().Add(c.timeout)); err != nil {
		return err
	}
	return c.conn.Send(request)
}

// Call runs a procedure and returns a decoder at its results. After [ErrProgramMismatch], the
// decoder is at the range of versions.
func (c *Client) Call(program Program, version Version, procedure uint32, args []byte) (*xdr.Decoder, error) {
	xid := c.XID
	if err := c.Send(program, version, procedure, args); err != nil {
		return nil, err
	}
	for {
		reply, err := c.conn.Receive()
		if err != nil {
			return nil, err
		}
		if reply.XID == xid {
			return new(xdr.NewDecoder(reply.Results)), reply.Err
		}
	}
}

// Request is an encoded call, which can be sent any number of times on either transport.
type Request []byte

// NewRequest encodes a call.
func NewRequest(xid XID, credential *Credential, program Program, version Version, procedure uint32, args []byte) Request {
	const usualHeader = 96
	e := xdr.NewEncoder(make([]byte, markSize, usualHeader+len(args)))
	e.Uint32(uint32(xid), messageCall, rpcVersion, uint32(program), uint32(version), procedure)
	credential.encode(&e)
	e.Fixed(args)
	return sealRecord(e.Bytes())
}

// Reply is the results of a call, or why it did not run.
type Reply struct {
	XID     XID
	Results []byte
	Err     error
}

// Conn is a client's socket. One goroutine may send while another receives.
type Conn struct {
	net.Conn
	// A stream has in, and a datagram socket has datagram.
	in       *bufio.Reader
	datagram []byte
}

// NewConn takes over a socket.
func NewConn(conn net.Conn) *Conn {
	if _, datagrams := conn.(*net.UDPConn); datagrams {
		return &Conn{Conn: conn, datagram: make([]byte, maxDatagram)}
	}
	return &Conn{Conn: conn, in: bufio.NewReaderSize(conn, maxDatagram)}
}

// Send writes a call.
func (c *Conn) Send(request Request) error {
	if c.in == nil {
		request = request[markSize:]
	}
	_, err := c.Write(request)
	return err
}

// Receive returns the next reply, and passes over any other message.
func (c *Conn) Receive() (Reply, error) {
	for {
		message, err := c.nextMessage()
		if err != nil {
			return Reply{}, err
		}
		d := xdr.NewDecoder(message)
		if xid := XID(d.Uint32()); d.Uint32() == messageReply {
			refusal := decodeReplyStatus(&d)
			return Reply{xid, d.Rest(), refusal}, nil
		}
	}
}

func (c *Conn) nextMessage() ([]byte, error) {
	if c.in == nil {
		size, err := c.Read(c.datagram)
		return bytes.Clone(c.datagram[:size]), err
	}
	record, size, err := readRecord(c.in, nil)
	if errors.Is(err, errRecordTooLong) {
		return nil, ErrNotRPC
	} else if err != nil {
		return nil, err
	}
	defer record.release()
	return bytes.Clone(record.data[:size]), nil
}

func decodeReplyStatus(d *xdr.Decoder) error {
	var refusal error
	switch {
	case d.AtMost(replyDenied) == replyAccepted:
		d.Uint32() // the verifier's flavour
		d.Opaque(maxAuthBody)
		if status := d.Uint32(); status != success {
			refusal = AcceptError(status)
		}
	case d.AtMost(deniedAuth) == deniedAuth:
		refusal = AuthError(d.Uint32())
	default:
		d.Uint64() // the lowest and highest versions
		refusal = ErrRPCMismatch
	}
	return cmp.Or(d.Err(), refusal)
}
