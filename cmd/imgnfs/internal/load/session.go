package load

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load/wire"
	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/rpc"
)

const (
	dialTimeout = 10 * time.Second
	// cleanUpTries allows for a stray copy of a call that brings a name back.
	cleanUpTries = 3
)

// open mounts the target, makes the run's folder and learns what the server can do.
func (r *run) open(ctx context.Context) error {
	if err := r.locate(ctx); err != nil {
		return err
	}
	if err := r.mount(); err != nil {
		return r.explain(fmt.Sprintf("cannot mount %s from %v", r.config.Target.Path, r.mountAddress), err, mountRemedies)
	}
	l, err := r.dial(r.config.Transport, dialTimeout)
	if err == nil {
		r.control = newClient(l, r.config.Version)
		err = r.makeFolder()
	}
	if err == nil {
		err = r.survey()
	}
	step := fmt.Sprintf("cannot work in %s on %v", r.config.Target.Path, r.nfsAddress)
	if err == nil && r.config.Version == 3 {
		// Without the first verifier a restart could never be ruled out, and every fault would be excused.
		step, err = step+": COMMIT", r.commitProbe()
	}
	if err != nil {
		return r.explain(step, err, folderRemedies)
	}
	r.startHeartbeat()
	return nil
}

func (r *run) dial(transport rpc.Transport, timeout time.Duration) (*wire.Link, error) {
	l, err := r.network.Dial(transport, r.nfsAddress, timeout)
	if err == nil {
		r.links = append(r.links, l)
	}
	return l, err
}

func (r *run) mount() error {
	return r.visit(r.mountAddress, "MNT", func(c *client) error {
		root, err := c.nfs.Mount(r.config.Target.Path)
		if err == nil {
			r.root = root
		}
		return err
	})
}

func (r *run) makeFolder() error {
	c, name := r.control, fmt.Sprintf("imgnfs-load-%016x", rand.Uint64())
	call, err := c.do(wire.Request{Label: "MKDIR " + name}, func() error {
		_, err := c.nfs.Mkdir(r.root, name, folderSettings)
		return err
	})
	// Nobody else can have made this name, so EXIST comes from a copy of the call.
	if call.Forget(); err != nil && !mkdir.repeatsWith(err) {
		return err
	}
	r.folderName = name
	return c.callUnjudged("LOOKUP "+name, func() (err error) {
		r.folder, _, err = c.nfs.Lookup(r.root, name)
		return err
	})
}

// survey tries what a server may lack. Version 2 cannot be asked, and version 3's answers may be wrong.
func (r *run) survey() error {
	c := r.control
	try := func(v verb, send func() error) error {
		if err := c.callUnjudged(v.String()+" "+probeFile, send); !v.repeatsWith(err) {
			return err
		}
		return nil
	}
	err := try(create, func() error {
		_, err := c.nfs.Create(r.folder, probeFile, nfsclient.Guarded, fileSettings)
		return err
	})
	if err == nil {
		err = try(lookup, func() (err error) {
			r.probeFile, _, err = c.nfs.Lookup(r.folder, probeFile)
			return err
		})
	}
	if err != nil {
		return err
	}
	if try(link, func() error { _, err := c.nfs.Link(r.probeFile, r.folder, probeLink); return err }) != nil {
		r.lacking = append(r.lacking, link)
	}
	if try(symlink, func() error { _, err := c.nfs.Symlink(r.folder, probeSymlink, probeFile); return err }) != nil {
		r.lacking = append(r.lacking, symlink, readLink)
	}
	if r.weights = mixes[r.config.Mix].without(r.lacking); r.config.Version == 2 {
		r.weights[commit] = 0
		return r.network.Err()
	}
	return r.checkSize()
}

// sizeError is the most that the server reads or writes in one call.
type sizeError uint32

func (e sizeError) Error() string {
	return fmt.Sprintf("the server moves at most %d bytes in a call", uint32(e))
}

func (r *run) checkSize() error {
	var most uint32
	err := r.control.callUnjudged("FSINFO", func() (err error) {
		most, err = r.control.nfs.MaxTransfer(r.folder)
		return err
	})
	if err == nil && most > 0 && most < uint32(r.config.Size) {
		return sizeError(most)
	}
	return err
}

// close removes the run's folder, or says why it is left.
func (r *run) close() (err error) {
	for range cleanUpTries {
		if r.folderName == "" {
			break
		}
		if err = r.control.removeFolder(r.root, r.folderName); err == nil {
			r.folderName = ""
		} else if isStale(err) {
			_ = r.mount()
		}
	}
	if r.root != nil && r.network.Err() == nil {
		// The server's list of mounts is only advice, so this is not worth a long wait.
		r.network.ShortenTimeout(r.config.Timeout)
		_ = r.visit(r.mountAddress, "UMNT", func(c *client) error { return c.nfs.Unmount(r.config.Target.Path) })
	}
	for _, l := range r.links {
		l.Close()
	}
	if hasStatus(err, nfs.NFSStatusNotEmpty) {
		return errors.New("it holds files that this run did not make")
	}
	return err
}
