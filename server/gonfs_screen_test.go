package server

import (
	"bytes"
	"io"
	"net"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
)

// recordedConn has the calls that were sent, and keeps the replies.
type recordedConn struct {
	net.Conn
	calls   io.Reader
	replies bytes.Buffer
}

func (c *recordedConn) Read(p []byte) (int, error)  { return c.calls.Read(p) }
func (c *recordedConn) Write(p []byte) (int, error) { return c.replies.Write(p) }

func TestARefusalWaitsForTheEndOfAReply(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var probe xdr.Encoder
		probe.Uint32(lastFragment|40, 1, 0, 2, uint32(rpc.NFS), 4, 0, 0, 0, 0, 0)
		conn := &recordedConn{calls: bytes.NewReader(probe.Bytes())}
		s, reply := newCallFilter(conn), []byte("\x80\x00\x00\x08abcdefgh")
		_, _ = s.Write(reply[:6])
		go func() { _, _ = io.ReadAll(s) }()
		synctest.Wait()
		_, _ = s.Write(reply[6:])
		synctest.Wait()
		if got, want := conn.replies.Bytes(), slices.Concat(reply, refusalOf(probe.Bytes())); !bytes.Equal(got, want) {
			t.Errorf("sent %x, want %x", got, want)
		}
	})
}
