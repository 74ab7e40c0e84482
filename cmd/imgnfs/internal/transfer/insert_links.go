package transfer

import (
	"errors"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/hostfs"
	"github.com/imgnfs/imgnfs/volume"
)

// hostLinks knows the copies of the host's files that have several names.
type hostLinks struct {
	copies map[hostfs.FileID]adapter.Node
	// origins is the reverse, by which a copy is forgotten when it gets other contents.
	origins map[adapter.Handle]hostfs.FileID
}

func (l *hostLinks) remember(source hostfs.Details, node adapter.Node) {
	if earlier, ok := l.origins[node.Handle()]; ok {
		delete(l.copies, earlier)
	}
	if source.Links > 1 && node.Export().Info().Features.Has(volume.HardLinks) {
		if l.copies == nil {
			l.copies, l.origins = map[hostfs.FileID]adapter.Node{}, map[adapter.Handle]hostfs.FileID{}
		}
		l.copies[source.ID], l.origins[node.Handle()] = node, source.ID
	}
}

// link gives a name to the copy of a file that was met before. It reports false if there is none, or if the
// file that has the name is to stay.
func (n *inserter) link(dir adapter.Node, name string, existing adapter.Node, source hostfs.Details) (adapter.Node, bool, error) {
	first, ok := n.links.copies[source.ID]
	stays := !n.archive && first.Attr.Type == volume.Regular && existing.Attr.Type == volume.Regular
	if !ok || stays && existing.Attr.Ref != first.Attr.Ref {
		return adapter.Node{}, false, nil
	}
	node, err := dir.Put(&n.caller, name, adapter.WholeNode{LinkTo: first})
	// A later source may have replaced the copy.
	return node, !errors.Is(err, volume.ErrStale), err
}
