package load

import (
	"errors"
	"slices"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load/wire"
	"github.com/imgnfs/imgnfs/internal/rpc"
)

// knownVerifiers allows for replies from before a restart that are read after it.
const knownVerifiers = 16

var errForgotten = errors.New("the server no longer knows the handle of this run's folder; it was removed, or the server's handles do not outlive a restart")

// observe counts a new write verifier as a restart.
func (r *run) observe(verifier uint64) {
	r.verifying.Lock()
	defer r.verifying.Unlock()
	if slices.Contains(r.verifiers, verifier) {
		return
	}
	if len(r.verifiers) > 0 {
		r.restarts++
		r.network.NoteRestart()
	}
	r.verifiers = append(r.verifiers[max(0, len(r.verifiers)+1-knownVerifiers):], verifier)
}

// startHeartbeat covers version 2 over UDP, which has neither a verifier nor a connection to show a
// quick restart. If the same port takes TCP, a connection is kept there, to break with the server.
func (r *run) startHeartbeat() {
	if r.config.Version != 2 || r.config.Transport != rpc.UDP {
		return
	}
	// A network of its own keeps a heartbeat that fails from ending the run.
	settings := r.settings()
	settings.OnRestart = r.network.NoteRestart
	l, err := wire.NewNetwork(settings).Dial(rpc.TCP, r.nfsAddress, r.config.Timeout)
	if err != nil {
		return
	}
	r.links = append(r.links, l)
	if r.heartbeat = l; r.sendHeartbeat() != nil {
		r.heartbeat = nil
	}
}

func (r *run) sendHeartbeat() error {
	c := newClient(r.heartbeat, r.config.Version)
	return c.callUnjudged("NULL", func() error {
		_, err := c.caller.Call(rpc.NFS, r.config.Version, 0, nil)
		return err
	})
}

// probe makes sure that a restart before now has been counted as a disturbance. The control client
// never reconnects on purpose, so it cannot miss the end of a connection.
func (r *run) probe() error {
	r.probing.Lock()
	defer r.probing.Unlock()
	c := r.control
	err := c.callUnjudged("GETATTR of the run's folder", func() error {
		_, err := c.nfs.GetAttr(r.folder)
		return err
	})
	if isStale(err) {
		return errForgotten
	}
	if err == nil && r.config.Version == 3 {
		err = r.commitProbe()
	}
	if err == nil && r.heartbeat != nil {
		// While the heartbeat had no connection, a restart had none to break.
		if err = r.sendHeartbeat(); r.heartbeat.TakeRedialed() {
			r.network.NoteRestart()
		}
	}
	// A server that cannot be asked gets the benefit of the doubt.
	if err != nil {
		r.network.NoteRestart()
	}
	return r.network.Err()
}

// commitProbe fetches the write verifier.
func (r *run) commitProbe() error {
	return r.control.callUnjudged("COMMIT "+probeFile, func() error {
		w, err := r.control.nfs.Commit(r.probeFile)
		if err == nil {
			r.observe(w.Verifier)
		}
		return err
	})
}
