package transfer

import (
	"errors"
	"time"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

// result is a name that was written, and that a failure of the image may still take back.
type result struct {
	source        string
	dir           adapter.Node
	name          string
	before, after version
}

// version is what shows of a node's contents without reading them.
type version struct {
	ref               volume.Ref
	size              int64
	modified, changed time.Time
}

func versionOf(n adapter.Node) version {
	return version{n.Attr.Ref, n.Attr.Size, n.Attr.Modified.UTC(), n.Attr.Changed.UTC()}
}

// commitStep is the count of names after which a commit is begun.
const commitStep = 2048

// commitMeanwhile does on another processor what the volume would stop the copy for, when too much is pending.
// A failure ends writing, and the last commit reports it.
func (n *inserter) commitMeanwhile(dir adapter.Node) {
	if processors > 1 && len(n.results)%commitStep == 0 {
		n.commits.Go(func() { _, _ = dir.Commit(&adapter.Caller{}) })
	}
}

// commit makes the copy durable, or names all that was taken back. The directory is zero if nothing was written.
func (n *inserter) commit(into adapter.Node) error {
	if into.Export() == nil {
		return nil
	}
	_, err := into.Commit(&n.caller)
	n.commits.Wait()
	if err == nil {
		return nil
	}
	// Changes become durable in order, so those before one that was committed are too.
	kept := len(n.results)
	for kept > 0 && !n.wasCommitted(n.results[kept-1]) {
		kept--
	}
	for _, r := range n.results[kept:] {
		n.fail(r.source, errors.New("rolled back, as the image could not be written"))
	}
	return err
}

// wasCommitted is false also where the old and the new cannot be told apart.
func (n *inserter) wasCommitted(r result) bool {
	node, err := r.dir.Lookup(&n.caller, r.name)
	now := versionOf(node)
	if err != nil || now.ref != r.after.ref {
		return false
	}
	return r.before.ref != r.after.ref || now != r.before && now.size == r.after.size && now.modified.Equal(r.after.modified)
}
