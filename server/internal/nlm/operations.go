package nlm

import (
	"crypto/sha256"
	"errors"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server/internal/exportlimit"
	"github.com/imgnfs/imgnfs/server/internal/locks"
	"github.com/imgnfs/imgnfs/server/internal/nsm"
	"github.com/imgnfs/imgnfs/volume"
)

// file finds the file, if the caller may lock it. Whoever can open it may. A client that may only
// read cannot keep others from reading, unless nobody can write anyway.
func (r *request) file(excludesReaders bool) (locks.File, error) {
	if len(r.lock.Name) > maxName {
		return locks.File{}, locks.ErrLimit
	}
	var permit exportlimit.Permit
	defer permit.Release()
	if !r.limiter.Acquire(&permit, r.Call, r.export) {
		return locks.File{}, errBusy
	}
	node, err := r.Auth.Resolve(r.handle, r.export)
	if errors.Is(err, disk.ErrUnavailable) {
		return locks.File{}, errBusy
	} else if err != nil {
		return locks.File{}, err
	}
	caller, handle := r.Auth.Caller(r.Call, r.rule, nil), node.Handle()
	readOnly := caller.ReadOnly
	caller.ReadOnly = false
	switch {
	case r.keyOf(handle[:]) != r.key:
		// The export was replaced during the call.
		return locks.File{}, volume.ErrStale
	case !r.rule.InsecureLocks && caller.UID != node.Attr.UID && node.Permissions(&caller) == 0:
		return locks.File{}, volume.ErrAccess
	case excludesReaders && readOnly && node.Export().Writable():
		return locks.File{}, volume.ErrReadOnly
	}
	return locks.File{Key: r.key, Export: node.Export().Path(), ID: node.Attr.FileID}, nil
}

// claim is file for a call that takes something. The grace period has only reclaims, and no other
// time has any: by then another client may have had the lock.
func (r *request) claim(excludesReaders bool) (locks.File, error) {
	if r.reclaim != r.InGrace() {
		return locks.File{}, errGrace
	}
	return r.file(excludesReaders)
}

func (r *request) test() error {
	if _, err := r.claim(false); err != nil {
		return err
	}
	return r.findHolder()
}

func (r *request) findHolder() error {
	var found bool
	if r.holder, found = r.Table.Test(r.key, r.lock); !found {
		return nil
	}
	r.Suspect(r.holder.Owner)
	return locks.ErrConflict
}

func (r *request) lockMonitored() error {
	defer r.order.begin(r)()
	file, err := r.claim(r.lock.Exclusive)
	switch {
	case errors.Is(err, errBusy):
		return err
	case err != nil:
		// If this is a waiting client that asks again, it now stops waiting.
		r.Table.Cancel(r.key, r.lock)
		return err
	case r.reclaim && !r.MayReclaim(r.lock.Addr):
		return errGrace
	case !r.Watch(r.lock.Owner, nsm.State(r.state)):
		return r.noteLimit(locks.ErrLimit)
	case r.reclaim:
		r.LearnState(r.lock.Owner)
	}
	var offer func(*locks.Waiter)
	if r.block && !r.reclaim {
		offer = r.offerer()
	}
	err = r.Table.Lock(file, r.lock, offer)
	if errors.Is(err, locks.ErrConflict) || errors.Is(err, locks.ErrBlocked) {
		_ = r.findHolder()
	}
	return r.noteLimit(err)
}

// lockUnmonitored is for a client with no status monitor, which cannot be called back either.
func (r *request) lockUnmonitored() error {
	defer r.order.begin(r)()
	file, err := r.claim(r.lock.Exclusive)
	if err != nil {
		return err
	}
	return r.noteLimit(r.Table.Lock(file, r.lock, nil))
}

func (r *request) noteLimit(err error) error {
	if errors.Is(err, locks.ErrLimit) {
		r.Auth.Warn(r.lock.Addr, "refused a lock: the client, the file or the server has as many as it may")
	}
	return err
}

// cancel succeeds with nothing to cancel, unless the lock is held: "denied" tells the client so.
func (r *request) cancel() error {
	if err := r.order.awaitLocks(r.lock.Owner, r.key); err != nil {
		return err
	}
	if !r.Table.Cancel(r.key, r.lock) && r.Table.Holds(r.key, r.lock) {
		return locks.ErrConflict
	}
	return nil
}

// unlock is granted in the grace period too, as a client may release what it has just reclaimed.
func (r *request) unlock() error {
	if err := r.order.awaitLocks(r.lock.Owner, r.key); err != nil {
		return err
	}
	return r.noteLimit(r.Table.Unlock(r.key, r.lock.Owner, r.lock.Range))
}

func (r *request) asShare() locks.Share {
	return locks.Share{Client: r.lock.Client, Holder: sha256.Sum256(r.ownerHandle), Access: r.access, Deny: r.deny}
}

func (r *request) share() error {
	file, err := r.claim(r.asShare().NeedsWriting())
	if err != nil {
		return err
	}
	return r.noteLimit(r.Table.Share(file, r.asShare()))
}

func (r *request) unshare() error {
	r.Table.Unshare(r.key, r.asShare())
	return nil
}

// freeAll is how a client with no status monitor says that it has restarted.
func (m *manager) freeAll(c *rpc.Call) (rpc.Outcome, error) {
	name, _ := c.Args.String(maxObject+1), c.Args.Uint32()
	if err := c.Args.Err(); err != nil {
		return "", err
	}
	if !m.Auth.SpeaksForHost(c.Peer) {
		return "", rpc.ErrTooWeak
	}
	m.Table.Release(func(holder locks.Client, _ locks.File) bool {
		return holder.Addr == c.Peer.Addr.Addr() && nsm.SameHost(holder.Name, name)
	})
	return rpc.OK, nil
}
