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

func TestAReplyIsARefusalOnlyIfItIsWhole(t *testing.T) {
	for name, c := range map[string]struct {
		body []byte
		want error
	}{
		"RPC_MISMATCH":            {words(1, 0, 3, 4), ErrRPCMismatch},
		"AUTH_ERROR":              {words(1, 1, 5), ErrTooWeak},
		"PROC_UNAVAIL":            {words(0, 0, 0, 3), ErrProcedureUnavailable},
		"MSG_DENIED alone":        {words(1), xdr.ErrMalformed},
		"RPC_MISMATCH, cut short": {words(1, 0, 3), xdr.ErrMalformed},
		"AUTH_ERROR, cut short":   {words(1, 1), xdr.ErrMalformed},
		"MSG_ACCEPTED, cut short": {words(0, 0, 0), xdr.ErrMalformed},
		"an unknown reject_stat":  {words(1, 2, 5), xdr.ErrMalformed},
		"an unknown reply_stat":   {words(2, 0, 0, 0), xdr.ErrMalformed},
	} {
		if got := decodeReplyStatus(new(xdr.NewDecoder(c.body))); !errors.Is(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}
