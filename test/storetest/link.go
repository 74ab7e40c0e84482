package storetest

import (
	"context"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

const (
	packetSize = 64 << 10
	// window is how much one connection may have under way, as TCP's window would limit it.
	window = 4 << 20
)

// Link is a line whose rate, in each direction, is shared by all connections and routes.
// toxiproxy's own cap is for each connection, so that parallel transfers would beat it.
type Link struct {
	t        testing.TB
	down, up lane
}

type lane struct {
	rate    int64
	carried atomic.Int64

	mu   sync.Mutex // guards free
	free time.Time  // when all that is queued will have been sent
}

// NewLink makes a link of that many bytes a second. 0 means no cap.
func NewLink(t testing.TB, rate int64) *Link {
	return &Link{t: t, down: lane{rate: rate}, up: lane{rate: rate}}
}

// Received counts the bytes that came from servers, with their headers.
func (l *Link) Received() int64 { return l.down.carried.Load() }

// Sent counts the bytes that went to servers.
func (l *Link) Sent() int64 { return l.up.carried.Load() }

// Route returns an address that leads over the link to a server that is a round trip away.
// A new connection costs one round trip more, as TCP's handshake does.
func (l *Link) Route(upstream string, roundTrip time.Duration) string {
	listener := listen(l.t)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	l.t.Cleanup(func() {
		cancel()
		_ = listener.Close()
		running.Wait()
	})
	running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() { l.connect(ctx, client, upstream, roundTrip) })
		}
	})
	return listener.Addr().String()
}

func (l *Link) connect(ctx context.Context, client net.Conn, upstream string, roundTrip time.Duration) {
	defer client.Close()
	time.Sleep(roundTrip)
	server, err := net.Dial("tcp", upstream)
	if err != nil {
		return
	}
	defer server.Close()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go l.down.carry(ctx, cancel, client, server, roundTrip/2)
	go l.up.carry(ctx, cancel, server, client, roundTrip/2)
	<-ctx.Done()
}

type packet struct {
	data    *[packetSize]byte
	length  int
	arrival time.Time
}

var packets = sync.Pool{New: func() any { return new([packetSize]byte) }}

func (l *lane) carry(ctx context.Context, done func(), to, from net.Conn, delay time.Duration) {
	defer done()
	underWay := make(chan packet, window/packetSize)
	go func() {
		defer close(underWay)
		for {
			data, _ := packets.Get().(*[packetSize]byte)
			n, err := from.Read(data[:])
			if err != nil {
				return
			}
			sent := l.queue(n)
			select {
			case underWay <- packet{data, n, sent.Add(delay)}:
			case <-ctx.Done():
				return
			}
			// A short queue lets connections take turns, and still covers a late timer.
			time.Sleep(time.Until(sent) - 10*time.Millisecond)
		}
	}()
	for p := range underWay {
		time.Sleep(time.Until(p.arrival))
		if _, err := to.Write(p.data[:p.length]); err != nil {
			return
		}
		packets.Put(p.data)
	}
}

// queue returns when the last of n more bytes will have been sent.
func (l *lane) queue(n int) time.Time {
	l.carried.Add(int64(n))
	l.mu.Lock()
	defer l.mu.Unlock()
	if now := time.Now(); l.free.Before(now) {
		l.free = now
	}
	if l.rate > 0 {
		l.free = l.free.Add(time.Duration(int64(n) * int64(time.Second) / l.rate))
	}
	return l.free
}
