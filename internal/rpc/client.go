package rpc

import (
	"bufio"
	"bytes"
	"errors"
	"math/rand/v2"
	"net"
	"time"

	"github.com/imgnfs/imgnfs/internal/xdr"
)

// ErrRPCMismatch means that the server does not speak RPC version 2.
var ErrRPCMismatch = errors.New("the server speaks another version of RPC")

// Client makes one call at a time, and never retransmits. It is not safe for concurrent use.
type Client struct {
	Credential Credential
	// XID is that of the next call.
	XID XID

	conn    net.Conn
	timeout time.Duration
	// in is nil for datagrams.
	in *bufio.Reader
}

// NewClient takes over a connection. Each call must finish within the timeout.
func NewClient(conn net.Conn, timeout time.Duration) *Client {
	c := &Client{XID: XID(rand.Uint32()), conn: conn, timeout: timeout}
	if _, datagrams := conn.(*net.UDPConn); !datagrams {
		c.in = bufio.NewReader(conn)
	}
	return c
}

// Close closes the connection.
func (c *Client) Close() error { return c.conn.Close() }

// Send makes a call without waiting for a reply.
func (c *Client) Send(program Program, version Version, procedure uint32, args []byte) error {
	var e xdr.Encoder
	e.Uint32(0, uint32(c.XID), messageCall, rpcVersion, uint32(program), uint32(version), procedure)
	c.XID++
	c.Credential.encode(&e)
	e.Fixed(args)
	message := sealRecord(e.Bytes())
	if c.in == nil {
		message = message[markSize:]
	}
	if err := c.conn.SetDeadline(time.Now().Add(c.timeout)); err != nil {
		return err
	}
	_, err := c.conn.Write(message)
	return err
}

// Call runs a procedure and returns a decoder at its results. After [ErrProgramMismatch], the
// decoder is at the range of versions.
func (c *Client) Call(program Program, version Version, procedure uint32, args []byte) (*xdr.Decoder, error) {
	xid := c.XID
	if err := c.Send(program, version, procedure, args); err != nil {
		return nil, err
	}
	for {
		reply, err := c.receive()
		if err != nil {
			return nil, err
		}
		if d := xdr.NewDecoder(reply); XID(d.Uint32()) == xid && d.Uint32() == messageReply {
			return &d, decodeReplyStatus(&d)
		}
	}
}

func (c *Client) receive() ([]byte, error) {
	if c.in == nil {
		datagram := make([]byte, maxDatagram)
		size, err := c.conn.Read(datagram)
		return datagram[:size], err
	}
	record, size, err := readRecord(c.in, nil)
	if err != nil {
		return nil, err
	}
	defer record.release()
	return bytes.Clone(record.data[:size]), nil
}

func decodeReplyStatus(d *xdr.Decoder) error {
	if d.Uint32() == replyDenied {
		if d.Uint32() == deniedVersion {
			return ErrRPCMismatch
		}
		return AuthError(d.Uint32())
	}
	d.Uint32() // the verifier's flavour
	d.Opaque(maxAuthBody)
	if status := d.Uint32(); status != success {
		return AcceptError(status)
	}
	return d.Err()
}
