package wire

import (
	"bytes"
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/testenv"
	"github.com/imgnfs/imgnfs/internal/xdr"
)

func words(values ...uint32) []byte {
	var e xdr.Encoder
	e.Uint32(values...)
	return e.Bytes()
}

func TestReadRecord(t *testing.T) {
	if got, err := readRecord(bytes.NewReader(words(4, 1, 0, lastFragment|8, 2, 3, 99))); err != nil || !bytes.Equal(got, words(1, 2, 3)) {
		t.Errorf("got %v, %v", got, err)
	}
	for name, c := range map[string]struct {
		in   []byte
		want error
	}{
		"another protocol": {[]byte("HTTP/1.1 400 Bad Request"), errNotRPC},
		"endless":          {make([]byte, 2*rpc.MaxRecord), errNotRPC},
		"cut short":        {words(lastFragment|8, 1), io.ErrUnexpectedEOF},
	} {
		if _, err := readRecord(bytes.NewReader(c.in)); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

// A datagram that is no reply, or is for another call, must not pass for the answer. A second answer
// shows that the network made a copy.
func TestRepliesAreMatchedAndCounted(t *testing.T) {
	server, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	testenv.Check(t, err)
	defer server.Close()
	go func() {
		request := make([]byte, maxDatagram)
		_, from, _ := server.ReadFromUDP(request)
		xid := new(xdr.NewDecoder(request)).Uint32()
		answer := words(xid, messageReply, 0, 0, 0, 0, 0, 42)
		for _, message := range [][]byte{{1}, words(xid, messageCall), words(xid-1, messageReply, 0, 0, 0, 0, 0, 7), answer, answer} {
			_, _ = server.WriteToUDP(message, from)
		}
	}()
	link, err := NewNetwork(Settings{Timeout: time.Minute, Patience: time.Minute}).Dial(rpc.UDP, server.LocalAddr().(*net.UDPAddr).AddrPort(), time.Minute)
	testenv.Check(t, err)
	defer link.Close()

	caller := link.NewCaller()
	var results *xdr.Decoder
	call, err := caller.Do(Request{}, func() (err error) {
		results, err = caller.Call(rpc.NFS, 3, 1, nil)
		return err
	})
	testenv.Check(t, err)
	if call.Linger(); !bytes.Equal(results.Rest(), words(0, 42)) || !call.Surplus() || !call.Repeated() || call.Excused() {
		t.Errorf("got %v, with %+v", results.Rest(), call.Events())
	}
}
