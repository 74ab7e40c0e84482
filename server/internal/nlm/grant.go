package nlm

import (
	"context"
	"crypto/rand"
	"net/netip"
	"time"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/server/internal/callback"
	"github.com/imgnfs/imgnfs/server/internal/locks"
)

// offerTime is how long a client is called about a lock. One that cannot be reached gets it all the
// same by asking again, which Linux does every 30 seconds.
const offerTime = 40 * time.Second

// cookieSize is the most that old clients take.
const cookieSize = 8

// question names one GRANTED_MSG.
type question struct {
	client netip.Addr
	cookie string
}

// offer tells a client that its turn has come, in the style in which it asked.
type offer struct {
	*manager
	target    callback.Target
	asMessage bool
	grant     []byte
}

func (r *request) offerer() func(*locks.Waiter) {
	o := offer{r.manager, r.peerManager(), r.asMessage, r.grant()}
	return func(w *locks.Waiter) {
		o.Tasks.Go(func(ctx context.Context) { o.deliver(ctx, w) })
	}
}

// deliver takes the lock back only if the client cannot believe that it has it. A client that has
// taken it denies a second offer, so after one unanswered call the lock stays until it is released.
func (o offer) deliver(ctx context.Context, w *locks.Waiter) {
	ctx, cancel := context.WithTimeout(ctx, offerTime)
	defer cancel()
	defer context.AfterFunc(w.Open, cancel)()

	var answer status
	var err error
	answered, unanswered := false, false
	callback.Retry(ctx, func(int) bool {
		var conn *callback.Conn
		if conn, err = o.Dialer.Dial(ctx, o.target); err != nil {
			return false
		}
		defer conn.Close()
		answer, err = o.ask(ctx, conn)
		answered, unanswered = err == nil, unanswered || err != nil
		return answered
	})
	if !answered && w.Open.Err() == nil && o.Tasks.Context.Err() == nil {
		o.Auth.Warn(o.target.Addr, "a client was not told that its lock is free; open its lock manager's port and port 111 to this server", "error", err)
	}
	if accepted := answered && answer == granted; accepted || !unanswered {
		o.Table.Settle(w, accepted)
	}
}

func (o offer) ask(ctx context.Context, conn *callback.Conn) (status, error) {
	cookie := make([]byte, cookieSize)
	_, _ = rand.Read(cookie)
	var args xdr.Encoder
	args.Opaque(cookie)
	args.Fixed(o.grant)
	if !o.asMessage {
		reply, err := conn.Call(procGranted, args.Bytes())
		if err != nil {
			return 0, err
		}
		reply.Opaque(maxObject)
		return status(reply.Uint32()), reply.Err()
	}

	answers, forget := o.await(question{o.target.Addr, string(cookie)})
	defer forget()
	if err := conn.Send(procGranted+toMessage, args.Bytes()); err != nil {
		return 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, callback.Timeout)
	defer cancel()
	select {
	case answer := <-answers:
		return answer, nil
	case <-ctx.Done():
		return 0, ctx.Err()
	}
}

func (m *manager) await(q question) (answers <-chan status, forget func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.awaited[q] = make(chan status, 1)
	return m.awaited[q], func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.awaited, q)
	}
}

func (m *manager) grantedResult(c *rpc.Call) (rpc.Outcome, error) {
	q, answer := question{c.Peer.Addr.Addr(), c.Args.String(maxObject)}, status(c.Args.Uint32())
	if err := c.Args.Err(); err != nil {
		return "", err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	select {
	case m.awaited[q] <- answer:
	default:
	}
	return rpc.OK, nil
}
