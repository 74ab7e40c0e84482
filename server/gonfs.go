package server

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server/internal/auth"
)

func checkGoNFSRules(rules auth.Rules) error {
	if len(rules.ByExport) > 0 {
		return fmt.Errorf("the %s core cannot enforce rules for single exports; give one list of clients for all, or use the %s core", GoNFS, Native)
	}
	for _, rule := range rules.All {
		if !rule.NoRootSquash && !rule.AllSquash {
			return fmt.Errorf("the %s core sees no user ids, so it cannot enforce root_squash for %s; add no_root_squash or all_squash, or use the %s core",
				GoNFS, rule.Client(), Native)
		}
	}
	return nil
}

// goNFS hands the connections of admitted clients to go-nfs. The others stay with the native core,
// which refuses them call by call.
type goNFS struct {
	exports  *adapter.Exports
	auth     *auth.Authorizer
	verifier [8]byte
}

func newGoNFS(exports *adapter.Exports, authorizer *auth.Authorizer) *goNFS {
	core := &goNFS{exports: exports, auth: authorizer}
	_, _ = rand.Read(core.verifier[:])
	return core
}

// serve gives each connection a go-nfs server of its own, because a handler is not told who calls.
func (g *goNFS) serve(ctx context.Context, conn *net.TCPConn, peer *rpc.Peer) bool {
	rule := g.auth.Peek(peer, auth.AnyExport)
	if rule == nil {
		return false
	}
	defer context.AfterFunc(ctx, func() { _ = conn.SetReadDeadline(time.Now()) })()

	only := &onlyConnection{TCPConn: conn, callFilter: newCallFilter(conn), stillAdmitted: func() bool {
		current := g.auth.Peek(peer, auth.AnyExport)
		return current != nil && *current == *rule
	}}
	only.over, only.end = context.WithCancel(context.Background())
	defer only.end()
	server := nfs.Server{Handler: g.exports.Handler(g.auth.SoleCaller(peer, rule)), ID: g.verifier}
	_ = server.Serve(only) // It always ends with the listener's error.
	return true
}

// onlyConnection is a connection, and a listener that yields it once and closes when it is over.
type onlyConnection struct {
	*net.TCPConn
	callFilter    *callFilter
	stillAdmitted func() bool
	accepted      bool
	over          context.Context
	end           context.CancelFunc
}

func (c *onlyConnection) Accept() (net.Conn, error) {
	if !c.accepted {
		c.accepted = true
		return c, nil
	}
	<-c.over.Done()
	return nil, net.ErrClosed
}

func (c *onlyConnection) Addr() net.Addr { return c.LocalAddr() }

// Read notices the end, since go-nfs drops a connection that fails without closing it. It also
// ends a connection whose rule has changed, so that the client comes back under the new one.
func (c *onlyConnection) Read(p []byte) (int, error) {
	n, err := c.callFilter.Read(p)
	if !c.stillAdmitted() {
		n, err = 0, io.EOF
	}
	if err != nil {
		c.end()
	}
	return n, err
}

// Write hides a failure, and has the next read report it. go-nfs would stop taking replies from its reader,
// which would then wait for ever with the calls that the client left behind.
func (c *onlyConnection) Write(p []byte) (int, error) {
	if _, err := c.callFilter.Write(p); err != nil {
		_ = c.SetReadDeadline(time.Now())
	}
	return len(p), nil
}

func (c *onlyConnection) Close() error {
	c.end()
	return nil
}
