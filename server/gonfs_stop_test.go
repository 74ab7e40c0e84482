package server_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/testenv"
)

// nullCall is a record with a mark, a message type and a credential's length that may be wrong.
func nullCall(mark, kind, credentialSize uint32) []byte {
	var out xdr.Encoder
	out.Uint32(mark, 1, kind, 2, uint32(rpc.NFS), 3, 0, 0, credentialSize, 0, 0)
	return out.Bytes()
}

func send(t *testing.T, s running, records []byte) *net.TCPConn {
	t.Helper()
	conn, err := net.DialTCP("tcp", nil, net.TCPAddrFromAddrPort(s.Addrs()[0]))
	testenv.Check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	_, err = conn.Write(records)
	testenv.Check(t, errors.Join(err, conn.SetDeadline(time.Now().Add(patience))))
	return conn
}

func TestGoNFSStopsAfterClientsLeftWithCallsUnanswered(t *testing.T) {
	t.Parallel()
	s := start(t, card, server.Config{Core: server.GoNFS})
	for range 10 {
		conn := send(t, s, bytes.Repeat(nullCall(1<<31|40, 0, 0), 1000))
		_, err := conn.Read(make([]byte, 1))
		testenv.Check(t, errors.Join(err, conn.SetLinger(0), conn.Close()))
	}
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	testenv.Check(t, s.Shutdown(ctx))
}

func TestGoNFSClosesAConnectionThatItCannotRead(t *testing.T) {
	t.Parallel()
	s := start(t, card, server.Config{Core: server.GoNFS})
	for what, record := range map[string][]byte{
		"a fragment":        nullCall(40, 0, 0),
		"a short record":    nullCall(1<<31|36, 0, 0),
		"a reply":           nullCall(1<<31|40, 1, 0),
		"a long credential": nullCall(1<<31|40, 0, 100),
	} {
		if got, err := io.ReadAll(send(t, s, record)); len(got) > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("%s is answered with %x, %v", what, got, err)
		}
	}
}
