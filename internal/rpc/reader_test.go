package rpc

import (
	"encoding/binary"
	"testing"

	"github.com/imgnfs/imgnfs/internal/testenv"
)

func TestEveryCallOfABurstIsAnsweredOnceWhileSomeWait(t *testing.T) {
	const calls, waitEvery = 400, 50
	f := start(t, "127.0.0.1", nil)
	conn := dial(t, "tcp", f.tcp)
	var burst []byte
	for xid := range uint32(calls) {
		message := call(xid, []uint32{procEcho, procEcho, procWhoAmI}[xid%3], 4, xid)
		if xid%waitEvery == 1 {
			message = call(xid, procWait)
		}
		burst = append(append(burst, words(lastFragment|uint32(len(message)))...), message...)
	}
	// The last call is cut short, and must not keep the replies before it from leaving.
	_, err := conn.Write(append(burst, words(lastFragment|40, 0)...))
	testenv.Check(t, err)

	seen := map[uint32]bool{}
	for i := range calls {
		if i == calls-calls/waitEvery {
			close(f.release)
		}
		xid := binary.BigEndian.Uint32(receive(t, conn))
		if seen[xid] || xid >= calls {
			t.Fatalf("reply %d has xid %d", i, xid)
		}
		seen[xid] = true
	}
	testenv.Check(t, conn.Close())
}
