package rpc

import (
	"context"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
)

// Config is what a [Server] needs. Only Services and Logger are required.
type Config struct {
	Services []Service
	Logger   *slog.Logger
	// Admit is asked before each call. A peer that it refuses learns nothing, not even which
	// programs exist, and its reply is never longer than its request.
	Admit func(*Peer) bool
	// Observe is told of each finished call.
	Observe func(Event)
	// Divert may take a new connection away, to serve it in another way until it returns.
	Divert func(ctx context.Context, conn *net.TCPConn, peer *Peer) (taken bool)
}

// Server answers calls on any number of sockets.
type Server struct {
	config Config

	// draining ends when no more calls are to be read, and closing when sockets are to be closed
	// even with calls unanswered.
	draining, closing context.Context
	drain, close      context.CancelFunc
	running           sync.WaitGroup
	connections       atomic.Int64
	hosts             hostTable
}

// NewServer makes a server with no sockets yet.
func NewServer(config Config) *Server {
	s := &Server{config: config}
	s.closing, s.close = context.WithCancel(context.Background())
	s.draining, s.drain = context.WithCancel(s.closing)
	return s
}

// Connections is the number of open TCP connections.
func (s *Server) Connections() int64 { return s.connections.Load() }

// Shutdown stops reading calls, answers those in progress and closes every socket. If the context
// ends first, it closes the sockets and returns while procedures may still be running.
func (s *Server) Shutdown(ctx context.Context) error {
	defer s.close()
	s.drain()
	done := make(chan struct{})
	go func() {
		s.running.Wait()
		close(done)
	}()
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// maxWorkers bounds the calls in progress on one socket. Past it the socket is not read.
const maxWorkers = 64

// workers runs one socket's calls. Its goroutines start on demand and stay, which keeps their
// grown stacks. Only the socket's reader may use it.
type workers struct {
	server  *Server
	send    func(*Call)
	queue   chan *Call
	started int
	running sync.WaitGroup
}

func (s *Server) newWorkers(send func(*Call)) *workers {
	return &workers{server: s, send: send, queue: make(chan *Call)}
}

func (w *workers) submit(c *Call) {
	select {
	case w.queue <- c:
		return
	default:
	}
	if w.started < maxWorkers {
		w.started++
		w.running.Go(w.work)
	}
	w.queue <- c
}

func (w *workers) work() {
	for c := range w.queue {
		if w.server.answer(c) {
			w.send(c)
		}
		c.release()
	}
}

func (w *workers) finish() {
	close(w.queue)
	w.running.Wait()
}
