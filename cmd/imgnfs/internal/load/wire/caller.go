package wire

import (
	"errors"
	"hash/maphash"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsstat"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
)

const (
	firstJukeboxPause = 10 * time.Millisecond
	lastJukeboxPause  = time.Second
	// queuedReplies is room for the replies to copies that are sent together.
	queuedReplies = 4
)

// errJukebox is the server's request to try again later.
var errJukebox = nfsstat.Error(nfs.NFSStatusJukebox)

// Request describes a call.
type Request struct {
	Label  string
	Faults Faults
	// Once marks a call that is not to run twice.
	Once bool
}

// procedure is what a call asks for.
type procedure struct {
	program rpc.Program
	version rpc.Version
	number  uint32
}

// Caller makes one call at a time, for an NFS client. It is not safe for concurrent use.
type Caller struct {
	link *Link
	next Request
	last *Call
	// failure is the last call's, from its status alone.
	failure error
	// reusable has a call for each procedure, whose xid has had only that one body.
	reusable map[procedure]*Call
}

// NewCaller makes a caller on the link.
func (l *Link) NewCaller() *Caller { return &Caller{link: l, reusable: make(map[procedure]*Call)} }

// Do runs send, which must make one call through this caller. The call it returns listens for
// further replies until it is forgotten.
//
// An NFS status outranks the error that send returns, so a sloppy body after it does no harm.
func (c *Caller) Do(request Request, send func() error) (*Call, error) {
	c.next = request
	err := send()
	if c.failure != nil {
		err = c.failure
	}
	return c.last, err
}

// Call is for the NFS client. After JUKEBOX it starts over under a new xid (RFC 1813, section 2.6),
// unless the call is to run once and another copy of it may yet do so.
func (c *Caller) Call(program rpc.Program, version rpc.Version, number uint32, args []byte) (*xdr.Decoder, error) {
	n, started := c.link.network, time.Now()
	for pause := firstJukeboxPause; ; pause = min(2*pause, lastJukeboxPause) {
		c.last = c.prepare(procedure{program, version, number}, args)
		r, err := c.last.exchange(c.next.Faults)
		if c.failure = err; err != nil {
			return nil, err
		}
		if c.last.replyHash = maphash.Bytes(hashSeed, r.Results); program == rpc.NFS {
			c.failure = failureOf(r)
		}
		if !errors.Is(c.failure, errJukebox) || c.next.Once && c.last.Repeated() || n.timedOut(started) {
			return new(xdr.NewDecoder(r.Results)), r.Err
		}
		c.last.Forget()
		c.next.Faults = Faults{}
		n.pause(pause)
	}
}

func (c *Caller) prepare(p procedure, args []byte) *Call {
	n := c.link.network
	call := &Call{
		XID: n.nextXID(), Label: c.next.Label, link: c.link,
		argsHash: maphash.Bytes(hashSeed, args), replies: make(chan rpc.Reply, queuedReplies),
	}
	// The same body would be a retransmission, and a reply still on its way would pass for the new one.
	if old := c.reusable[p]; c.next.Faults.ReuseXID && old != nil && old.argsHash != call.argsHash && old.Settled() {
		call.XID, call.Reused, old.xidTaken = old.XID, old, true
		delete(c.reusable, p)
	} else {
		c.reusable[p] = call
	}
	call.request = rpc.NewRequest(call.XID, &n.settings.Credential, p.program, p.version, p.number, args)
	c.link.expect(call)
	return call
}
