package rpc

import (
	"cmp"
	"context"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
)

// Config is what a [Server] needs. Only Services and Logger are required.
type Config struct {
	Services []Service
	Logger   *slog.Logger
	// Limits is [DefaultLimits] if zero, or less where memory is short.
	Limits Limits
	// Admit is asked before each call. A peer that it refuses learns nothing, not even which
	// programs exist, and its reply is never longer than its request.
	Admit func(*Peer) bool
	// Observe is told of each finished call.
	Observe func(Event)
	// Warn is told each time that a client meets a limit, so it must ration its output.
	Warn func(client netip.Addr, message string, details ...any)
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

	budget      *budget
	queue       chan *Call
	idleWorkers atomic.Int32
	unlisted    *host
	watchdog    watchdog
	queryTimes  queryTimes

	coroutinesMu   sync.Mutex
	idleCoroutines []*coroutine

	mu          sync.Mutex // guards all below, and each host's connections
	hosts       map[netip.Addr]*host
	connections int
}

// NewServer makes a server with no sockets yet. It must be shut down.
func NewServer(config Config) *Server {
	config.Limits = cmp.Or(config.Limits, DefaultLimits.fitted())
	s := &Server{config: config, budget: newBudget(config.Limits.Server), queue: make(chan *Call), hosts: make(map[netip.Addr]*host)}
	s.unlisted = s.newHost(config.Limits.Unlisted)
	s.closing, s.close = context.WithCancel(context.Background())
	s.draining, s.drain = context.WithCancel(s.closing)
	context.AfterFunc(s.closing, s.stopCoroutines)
	go s.enforceTimeouts()
	return s
}

// Connections is the number of open TCP connections.
func (s *Server) Connections() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return int64(s.connections)
}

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

func (s *Server) warn(peer *Peer, message string, details ...any) {
	if s.config.Warn != nil {
		s.config.Warn(peer.Addr.Addr(), message, details...)
	}
}

// maxIdleWorkers is how many goroutines wait for calls, which keeps their grown stacks.
const maxIdleWorkers = 128

// submit never waits: the budgets bound the calls, and so the workers.
func (s *Server) submit(c *Call) {
	select {
	case s.queue <- c:
	default:
		go s.work(c)
	}
}

func (s *Server) work(c *Call) {
	for c != nil {
		c.end(s.run(c))
		c = s.nextCall()
	}
}

func (s *Server) nextCall() *Call {
	defer s.idleWorkers.Add(-1)
	if s.idleWorkers.Add(1) > maxIdleWorkers {
		return nil
	}
	select {
	case c := <-s.queue:
		return c
	case <-s.closing.Done():
		return nil
	}
}
