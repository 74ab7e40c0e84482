package transfer

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/hostfs"
	"github.com/imgnfs/imgnfs/volume"
)

const privileges = fs.ModeSetuid | fs.ModeSetgid

func hasModes(node adapter.Node) bool {
	x := node.Export()
	return x.Features().Has(volume.Owners) && !x.IsFolder()
}

// initialMode keeps a node private until it gets its own mode, or leaves it to the umask.
func initialMode(node adapter.Node, widest fs.FileMode) fs.FileMode {
	switch {
	case hasModes(node):
		return widest & 0o700
	case node.Attr.Type == volume.Directory:
		return widest
	}
	return widest & node.Attr.FileMode()
}

// setAttributes does all that it can. The owner comes first, since a new one takes privileges away.
func (w *writer) setAttributes(target hostfs.Node, it *item) (err error) {
	attr, mode := it.node.Attr, it.node.Attr.FileMode()
	if hasModes(it.node) {
		if !w.archive || !w.keepOwner(target, it) {
			mode &^= privileges
		}
		if w.archive {
			err = w.keepXattrs(target, it)
		}
		if attr.Type != volume.Symlink {
			err = cmp.Or(err, target.Chmod(mode))
		}
	}
	return cmp.Or(target.SetTimes(attr.Accessed, attr.Modified), err)
}

// keepTimes is for a node that was there before, and may be another user's.
func (w *writer) keepTimes(target hostfs.Node, it *item) {
	attr := it.node.Attr
	if err := target.SetTimes(attr.Accessed, attr.Modified); err != nil {
		it.lose("the time", err)
	}
}

func (w *writer) keepOwner(target hostfs.Node, it *item) bool {
	attr := it.node.Attr
	err := target.Chown(int(attr.UID), int(attr.GID))
	if err != nil {
		it.lose("the owner", err)
		_ = target.Chown(-1, int(attr.GID))
	}
	// The id -1 asks for no change, and would leave a setuid file to whoever copies it.
	return err == nil && int32(attr.UID) != -1 && int32(attr.GID) != -1
}

// keepXattrs also drops the ACLs that a node has from its folder, or from before.
func (w *writer) keepXattrs(target hostfs.Node, it *item) error {
	node, root := it.node, &adapter.Caller{}
	names, err := node.ListXattrs(root)
	attributes := make([]hostfs.Attribute, len(names))
	for i := 0; i < len(names) && err == nil; i++ {
		attributes[i].Name = names[i]
		attributes[i].Value, err = node.Xattr(root, names[i])
	}
	if err != nil {
		return fmt.Errorf("copied without its extended attributes: %w", err)
	}
	if target.DropAttribute(volume.XattrAccessACL); it.dir != nil {
		target.DropAttribute(volume.XattrDefaultACL)
	}
	return keepAttributes(attributes, target.SetAttribute, it.lose)
}

// copyMetadata gives a draft all that a file would have after a write by this user. It does all that it can.
func copyMetadata(draft, old hostfs.Node, info fs.FileInfo) error {
	details, mode := hostfs.DetailsOf(info), info.Mode()
	var failure error
	if details.ID != (hostfs.FileID{}) {
		failure = draft.Chown(int(details.UID), int(details.GID))
	}
	if failure != nil || os.Geteuid() != 0 {
		mode &^= privileges
	}
	draft.DropAttribute(volume.XattrAccessACL)
	return cmp.Or(failure, copyXattrs(draft, old, isIntegrityXattr), draft.Chmod(mode))
}

func copyXattrs(draft, old hostfs.Node, except func(name string) bool) error {
	attributes, err := old.Attributes()
	for _, a := range inOrder(attributes) {
		if !except(a.Name) {
			err = cmp.Or(err, draft.SetAttribute(a))
		}
	}
	return err
}

func isIntegrityXattr(name string) bool {
	return name == volume.XattrCapability || name == "security.ima" || name == "security.evm"
}
