package adapter

import (
	"errors"
	"fmt"
	"strings"

	"github.com/imgnfs/imgnfs/volume"
)

// Node is a file, directory or other object in an export. It holds nothing open. The zero Node is
// what a failed call returns.
type Node struct {
	// Attr is as of when the node was found.
	Attr      volume.Attr
	export    *Export
	numbering numbering
	// mountedAs is set for a root that keeps the handle and the file id of a build in another format.
	mountedAs *formerRoot
	// acl is nil until it is needed, except in a transaction.
	acl *accessACL
}

// Export is where the node is. It is nil for the zero Node.
func (n Node) Export() *Export { return n.export }

// Handle names the node to clients.
func (n Node) Handle() Handle {
	x := n.export
	fields := handleFields{export: x.id, identity: x.build.identityOf(n.Attr.Ref), ref: n.Attr.Ref, tag: n.handleTag(), numbering: n.numbering}
	if n.mountedAs != nil {
		fields.identity, fields.ref = n.mountedAs.identity, n.mountedAs.ref
	}
	if x.parent == nil && n.Attr.Type != volume.Directory && fields.tag == 0 {
		// Nothing is reached from it, and no other partition shares its ids.
		fields.numbering = numbering{}
	}
	return fields.encode()
}

func (n Node) is(other Node) bool { return n.export == other.export && n.Attr.Ref == other.Attr.Ref }

// IsVolumeRoot reports whether the node is the top directory of its export.
func (n Node) IsVolumeRoot() bool { return n.Attr.Ref == n.export.volume.Root() }

// crossing returns the export whose root a name leads to, if it leads out of this one.
func (n *Node) crossing(name string) *Export {
	if name == ".." && n.IsVolumeRoot() {
		return n.export.parent
	}
	if !n.export.IsFolder() {
		return nil
	}
	found := n.export.partitions[name]
	if found == nil && n.export.info.Features.Has(volume.FoldsCase) {
		for own, x := range n.export.partitions {
			if strings.EqualFold(own, name) && (found == nil || x.number < found.number) {
				found = x
			}
		}
	}
	return found
}

// Lookup finds a name in a directory. It crosses between a folder and its partitions.
func (n Node) Lookup(caller *Caller, name string) (Node, error) {
	if err := n.checkDirectory(caller, MayExecute); err != nil {
		return Node{}, err
	}
	if other := n.crossing(name); other != nil {
		root, err := n.rootOf(other)
		if errors.Is(err, volume.ErrStale) && n.export.IsFolder() {
			// The card has just left, and the folder's own handle is still good.
			err = volume.ErrNotExist
		}
		return root, err
	}
	_, attr, err := n.findStored(n.export.volume, caller, name)
	return n.wrap(attr, err)
}

// Entry is one name in a directory.
type Entry struct {
	Name   string
	FileID volume.FileID
	// Next resumes a listing after this entry.
	Next volume.Cookie
	// Node is zero unless attributes were asked for, could be read, and the caller may look them up.
	Node Node
}

// List visits a directory's entries as [volume.Volume] does. The callback must not call into the
// same export.
func (n Node) List(caller *Caller, from volume.Cookie, detail volume.Detail, visit func(*Entry) bool) error {
	if err := n.checkDirectory(caller, MayRead); err != nil {
		return err
	}
	if !n.grants(caller).Has(MayExecute) {
		detail = volume.NamesOnly
	}
	x := n.export
	var entry Entry
	return x.faults.note(x.volume.List(n.Attr.Ref, from, detail, func(stored *volume.Entry) bool {
		if !usableName(stored.Name) {
			_ = x.faults.note(&volume.CorruptError{
				Structure: fmt.Sprintf("directory %d", n.Attr.FileID),
				Problem:   fmt.Sprintf("it holds the impossible name %q", stored.Name),
			})
			return true
		}
		entry = Entry{Name: shownName(stored.Name), FileID: n.fileID(stored.FileID), Next: stored.Next}
		switch other := n.crossing(stored.Name); {
		case other != nil:
			n.describeCrossing(&entry, other, detail)
		// A failure is logged, and leaves the name listed without its node.
		case detail == volume.WithAttrs && x.faults.note(stored.AttrErr) == nil:
			entry.Node.Attr = stored.Attr
			n.adopt(&entry.Node)
		}
		return visit(&entry)
	}))
}

// describeCrossing completes an entry that leads to another export's root. Within one numbering there are
// no mount points, so the entry has that root's id.
func (n Node) describeCrossing(entry *Entry, other *Export, detail volume.Detail) {
	root, err := n.rootOf(other)
	if err == nil && n.numbering.acrossImage {
		entry.FileID = root.Attr.FileID
	}
	if detail == volume.WithAttrs {
		entry.Node = root
	}
}

// ReadLink returns a symbolic link's target.
func (n Node) ReadLink() (string, error) {
	target, err := n.export.volume.ReadLink(n.Attr.Ref)
	return target, n.export.faults.note(err)
}

// Read fills p from a regular file, and returns the node as of that read. It is short only at the
// end of the file.
func (n Node) Read(caller *Caller, p []byte, off int64) (int, Node, error) {
	if err := n.checkReadData(caller); err != nil {
		return 0, n, err
	}
	count, attr, err := n.export.volume.Read(n.Attr.Ref, p, off)
	if err != nil {
		return 0, n, n.export.faults.note(err)
	}
	n.export.bytesRead.Add(uint64(count))
	after, _ := n.wrap(attr, nil)
	return count, after, nil
}

// Map tells a regular file's data from its holes, as [volume.Volume] does.
func (n Node) Map(caller *Caller, off, length int64, visit func(volume.Extent) bool) error {
	if err := n.checkReadData(caller); err != nil {
		return err
	}
	return n.export.faults.note(n.export.volume.Map(n.Attr.Ref, off, length, visit))
}
