package nfsproc

import (
	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server/internal/auth"
	"github.com/imgnfs/imgnfs/server/internal/replycache"
)

// Change is [Backend.Query] for a procedure that must run once. That includes WRITE and SETATTR, whose late
// copies would undo newer changes.
//
// A copy gets the first one's reply from the cache. If only a receipt is left of that, confirm replies in place of
// serve. It reports success, and is given the node that the change made, or else the one of the first handle.
func (b Backend) Change(name string, serve func(*Request), confirm func(*Request, adapter.Node)) rpc.Procedure {
	unlessDone := func(r *Request) {
		if node, done := r.findReceipt(); done {
			confirm(r, node)
		} else {
			serve(r)
		}
	}
	return b.procedure(name, func(r *Request) (rpc.Outcome, error) {
		r.Caller.BeforeFlush = r.pause
		// Writes that wait for a gap to be filled must not keep other calls out of the export.
		r.Caller.BeforeFill = r.releasePermit
		// If the export is gone, so are the rules that say who may see its old replies.
		if r.export == auth.AnyExport || b.Replies.Capacity() == 0 {
			return r.run(serve)
		}
		r.Caller.Request, r.Caller.KeepReceipts = replycache.Identify(r.Call), b.KeepReceipts
		return b.Replies.OnceAs(r.Caller.Request, r.Call, func() (rpc.Outcome, error) { return r.run(unlessDone) })
	})
}

// findReceipt comes before the handles are resolved, as the change or a later one may have made them stale.
func (r *Request) findReceipt() (adapter.Node, bool) {
	if r.Caller.KeepReceipts == 0 {
		return adapter.Node{}, false
	}
	x := r.backend.Auth.Holder(firstHandle(r.Call), r.export)
	if x == nil || !r.acquirePermit() {
		return adapter.Node{}, false
	}
	node, found, err := r.backend.Replies.FindReceipt(x, r.Caller.Request)
	if err != nil {
		r.backend.Auth.Warn(r.Caller.Request.Client, "the receipts cannot be read, so a call from before the restart may run twice",
			"export", x.Path(), "cause", err)
	}
	return node, found
}
