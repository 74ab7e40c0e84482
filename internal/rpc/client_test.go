package rpc

import (
	"bytes"
	"errors"
	"io"
	"net"
	"testing"

	"github.com/imgnfs/imgnfs/internal/xdr"
)

func TestAClientJoinsFragmentsAndKnowsAnotherProtocol(t *testing.T) {
	encoded := func(values ...uint32) []byte {
		var e xdr.Encoder
		e.Uint32(values...)
		return e.Bytes()
	}
	for name, c := range map[string]struct {
		in, results []byte
		err         error
	}{
		"fragments":        {in: encoded(4, 9, 0, lastFragment|24, messageReply, 0, 0, 0, 0, 42), results: encoded(42)},
		"another protocol": {in: []byte("HTTP/1.1 400 Bad Request"), err: ErrNotRPC},
		"endless":          {in: make([]byte, 2*MaxRecord), err: ErrNotRPC},
		"cut short":        {in: encoded(lastFragment|8, 1), err: io.ErrUnexpectedEOF},
	} {
		near, far := net.Pipe()
		go func() {
			_, _ = far.Write(c.in)
			_ = far.Close()
		}()
		if reply, err := NewConn(near).Receive(); !errors.Is(err, c.err) || !bytes.Equal(reply.Results, c.results) {
			t.Errorf("%s: got %+v, %v", name, reply, err)
		}
		_ = near.Close()
	}
}
