package wire

import (
	"bytes"
	"net"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/test/testenv"
)

const messageCall, messageReply = 0, 1

func words(values ...uint32) []byte {
	var e xdr.Encoder
	e.Uint32(values...)
	return e.Bytes()
}

// A datagram that is no reply, or is for another call, must not pass for the answer. A second answer
// shows that the network made a copy.
func TestRepliesAreMatchedAndCounted(t *testing.T) {
	server, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	testenv.Check(t, err)
	defer server.Close()
	go func() {
		request := make([]byte, 1<<16)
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
