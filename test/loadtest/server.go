// Package loadtest is a small NFS server in memory, with faults and quirks that can be switched on.
// The load tester must report every fault and no quirk.
package loadtest

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"testing"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/test/testenv"
)

// Export is the path to mount.
const Export = "/disk"

// Behaviour is a server's faults and quirks. The zero value has neither.
type Behaviour struct {
	// Uncached picks the changes that run again for every copy.
	Uncached func(nfs.NFSProcedure) bool
	// CacheByXID ignores the arguments when it looks for a cached reply.
	CacheByXID bool
	// LoseStable makes a restart forget stable writes too, and LoseNames the last file made.
	LoseStable, LoseNames bool
	// KeepVerifier hides a restart, which loses unstable data, from clients.
	KeepVerifier bool
	// NeverStable answers every WRITE as unstable.
	NeverStable bool
	// EarlyEOF says in every READ that the file ends there.
	EarlyEOF bool
	// HideName is left out of listings.
	HideName string

	// CacheByPort knows a client by address and port.
	CacheByPort bool
	// RestartEvery so many calls, the server loses its reply cache, its unstable data and its
	// connections, all in an instant.
	RestartEvery int
	// KeepReplies lets the reply cache outlive a restart.
	KeepReplies bool
	// ForgetHandles makes every handle stale at a restart.
	ForgetHandles bool
	// Frugal lists names in upper case and two at a time, moves half of the data asked for, leaves out
	// optional handles, and changes a handle on rename.
	Frugal bool
	// MaxTransfer is for FSINFO.
	MaxTransfer uint32
	// OnlyVersion, if set, is the one version served.
	OnlyVersion rpc.Version

	// Intercept sees each NFS call first, one at a time.
	Intercept func(Call) Action
}

// Call is an NFS call as it arrives.
type Call struct {
	// Number counts from one.
	Number    int
	Procedure nfs.NFSProcedure
	From      netip.AddrPort
	XID       rpc.XID
	// Path is that of the handle, with the name if the call has one. Args is all that follows.
	Path string
	Args []byte
	// Copy counts the earlier calls with this xid and these arguments.
	Copy int
}

// Action is what to do with a call. The zero value serves it.
type Action struct {
	// Refuse answers with a status, and Deny with an RPC error. Neither runs or caches the call.
	Refuse nfs.NFSStatus
	Deny   error
	// Ignore neither runs nor answers the call. LoseReply runs it.
	Ignore, LoseReply bool
}

// Server runs one call at a time.
type Server struct {
	Behaviour
	// Address takes NFS and MOUNT, over TCP and UDP.
	Address netip.AddrPort

	mu sync.Mutex // guards all below
	tree
	calls, mounts int
	verifier      uint64
	replies       map[cacheKey][]byte
	copies        map[cacheKey]int
	connections   []*net.TCPConn
}

// Start serves on loopback until the test ends.
func Start(t testing.TB, behaviour Behaviour) *Server {
	t.Helper()
	s := &Server{Behaviour: behaviour, tree: newTree(), replies: make(map[cacheKey][]byte), copies: make(map[cacheKey]int)}
	server := rpc.NewServer(rpc.Config{Services: s.services(), Logger: slog.New(slog.NewTextHandler(t.Output(), nil)), Divert: s.accept})
	t.Cleanup(func() { _ = server.Shutdown(context.WithoutCancel(t.Context())) })
	for tries := 1; ; tries++ {
		tcp, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
		testenv.Check(t, err)
		s.Address = tcp.Addr().(*net.TCPAddr).AddrPort()
		udp, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(s.Address))
		if err == nil {
			server.ServeTCP(tcp)
			server.ServeUDP(udp)
			return s
		}
		if _ = tcp.Close(); tries == 10 {
			t.Fatal(err)
		}
	}
}

// URL is the export's.
func (s *Server) URL() string { return fmt.Sprintf("nfs://%v%s", s.Address, Export) }

// Mounts is the number of MNT calls less that of UMNT calls.
func (s *Server) Mounts() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.mounts
}

// Paths lists all that the export holds.
func (s *Server) Paths() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.root.paths("")
}

// Plant makes an empty file, and the folders on its path. Only Intercept may call it during a run.
func (s *Server) Plant(path string) { s.plant(path) }

func (s *Server) accept(_ context.Context, conn *net.TCPConn, _ *rpc.Peer) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.connections = append(s.connections, conn)
	return false
}

func (s *Server) restart() {
	if !s.KeepReplies {
		clear(s.replies)
	}
	if !s.KeepVerifier {
		s.verifier++
		for _, conn := range s.connections {
			_ = conn.Close()
		}
		s.connections = nil
	}
	for _, n := range s.nodes {
		n.data = append([]byte(nil), n.stable...)
	}
	if s.LoseNames && s.unmake != nil {
		s.unmake()
	}
	if s.ForgetHandles {
		clear(s.nodes)
		s.register(s.root)
	}
}
