package rpc

import (
	"bytes"
	"encoding/binary"
	"io"
	"runtime"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestEveryCallOfABurstIsAnsweredOnceWhileSomeWait(t *testing.T) {
	query, change := []uint32{procEcho, 4, 0}, []uint32{procPause, 0, 0}
	for name, mix := range map[string]struct{ usual, waiting [][]uint32 }{
		"queries":      {[][]uint32{query, query, {procWhoAmI}}, [][]uint32{{procWait}}},
		"slow changes": {[][]uint32{change}, [][]uint32{{procPause, 1, 0}}},
		"slow flushes": {[][]uint32{change, change, {procWhoAmI}}, [][]uint32{{procPause, 0, 1}}},
		"all three":    {append(slices.Repeat([][]uint32{change}, 70), query), [][]uint32{{procPause, 0, 1}, {procPause, 1, 1}, {procWait}}},
	} {
		t.Run(name, func(t *testing.T) { testBurst(t, mix.usual, mix.waiting) })
	}
}

// testBurst takes calls as a procedure and its arguments.
func testBurst(t *testing.T, usual, waiting [][]uint32) {
	const calls, waitEvery = 400, 50
	f := start(t, "127.0.0.1", nil)
	conn := dial(t, "tcp", f.tcp)
	var burst []byte
	for xid := range calls {
		kind := usual[xid%len(usual)]
		if xid%waitEvery == 5 {
			kind = waiting[xid/waitEvery%len(waiting)]
		}
		burst = append(burst, record(call(uint32(xid), kind[0], kind[1:]...))...)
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

func TestACoroutineStopsAtAPauseAndIsUsedAgain(t *testing.T) {
	f := start(t, "127.0.0.1", nil)
	var last *coroutine
	for range 2 {
		message := call(7, procPause, 0, 0)
		c := newCall(&Peer{}, f.unlisted, budgetChain{}, new(datagramSocket))
		request := getBuffer(len(message))
		c.adopt(request, copy(request.data, message))
		f.open(c)
		r := f.coroutineFor(c)
		first, _ := r.resume()
		second, _ := r.resume()
		if f.recycle(r); first != paused || second != answered || last != nil && r != last {
			t.Errorf("got %v, then %v, from coroutine %p after %p", first, second, r, last)
		}
		last = r
	}
}

func TestZeroCopyRepliesArriveWholeAmongOthers(t *testing.T) {
	// More than the socket holds, so that some leave whole, some in part and some not at all.
	const calls = 48
	f := start(t, "127.0.0.1", nil)
	conn := dial(t, "tcp", f.tcp)
	for xid := range uint32(calls) {
		send(t, conn, call(xid, []uint32{procZeroCopy, procPause, procZeroCopy, procEcho}[xid%4], 0, 0))
	}
	seen := map[uint32]bool{}
	for range calls {
		reply := receive(t, conn)
		xid := binary.BigEndian.Uint32(reply)
		if seen[xid] || xid >= calls || bytes.HasSuffix(reply, pattern) != (xid%2 == 0) {
			t.Fatalf("wrong reply of %d bytes, with xid %d", len(reply), xid)
		}
		seen[xid] = true
	}
}

func TestAReplyThatFailsOnceBegunEndsItsConnection(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has zero-copy replies")
	}
	f := start(t, "127.0.0.1", nil)
	conn := dial(t, "tcp", f.tcp)
	send(t, conn, call(1, procZeroCopy, 1))
	got, err := io.ReadAll(conn)
	const headSize = markSize + 24
	if err != nil || len(got) <= headSize || !bytes.HasPrefix(pattern, got[headSize:]) {
		t.Errorf("got %d bytes and %v, want a part of the data and the end of the stream", len(got), err)
	}
}

func TestNoReplyStartsInsideOneThatIsBegun(t *testing.T) {
	var c connection
	waiting, begun := new(Call), &Call{announced: 100}
	c.enqueue(waiting)
	if !c.out.claim() || c.out.claim() {
		t.Fatal("a free socket was refused, or given twice")
	}
	if c.enqueue(begun); c.out.claim() || c.out.calls[0] != begun {
		t.Error("another reply can get ahead of the rest of the first")
	}
}
