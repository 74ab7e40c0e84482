package transfer

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/hostfs"
	"github.com/imgnfs/imgnfs/volume"
)

var nodeTypes = map[fs.FileMode]volume.Type{
	0:                                 volume.Regular,
	fs.ModeDir:                        volume.Directory,
	fs.ModeSymlink:                    volume.Symlink,
	fs.ModeDevice:                     volume.BlockDevice,
	fs.ModeDevice | fs.ModeCharDevice: volume.CharDevice,
	fs.ModeNamedPipe:                  volume.FIFO,
	fs.ModeSocket:                     volume.Socket,
}

var specialBits = map[fs.FileMode]volume.Mode{fs.ModeSetuid: volume.SetUID, fs.ModeSetgid: volume.SetGID, fs.ModeSticky: volume.Sticky}

// store copies one node, in one transaction. The existing one is zero if the name is free.
func (n *inserter) store(ctx context.Context, dir adapter.Node, name string, existing adapter.Node, it hostItem) (node adapter.Node, err error) {
	whole := adapter.WholeNode{Creation: adapter.Creation{Type: nodeTypes[it.info.Mode().Type()], Settings: n.settings(it.info)}}
	switch whole.Type {
	case volume.Regular:
		return n.storeFile(ctx, dir, name, existing, it)
	case volume.Symlink:
		if whole.Target, err = os.Readlink(it.path); err != nil {
			return node, err
		}
	case volume.BlockDevice, volume.CharDevice:
		details := hostfs.DetailsOf(it.info)
		whole.Device = volume.Device{Major: details.Major, Minor: details.Minor}
	case volume.Directory, volume.FIFO, volume.Socket:
	default:
		return node, volume.ErrUnsupported
	}
	return dir.Put(&n.caller, name, whole)
}

func (n *inserter) storeFile(ctx context.Context, dir adapter.Node, name string, existing adapter.Node, it hostItem) (adapter.Node, error) {
	if it.data != nil {
		return n.storeContents(dir, name, existing, it, n.readContents(it.data))
	}
	file, err := openSource(it.path)
	if err != nil {
		return adapter.Node{}, err
	}
	defer file.Close()
	source := hostFile{file, it.info}
	if err := source.checkFits(dir.Export()); err != nil && n.refills(existing) {
		return adapter.Node{}, besideOldFile(err)
	} else if err != nil {
		return adapter.Node{}, err
	}
	return n.storeContents(dir, name, existing, it, n.contents(ctx, source))
}

// refills reports whether a node stays, and gets new contents. As with cp -a, the other names of a file keep what they have.
func (n *inserter) refills(existing adapter.Node) bool {
	return existing.Attr.Type == volume.Regular && (!n.archive || existing.Attr.Links <= 1)
}

func (n *inserter) storeContents(dir adapter.Node, name string, existing adapter.Node, it hostItem, contents volume.Contents) (adapter.Node, error) {
	settings := n.settings(it.info)
	if !n.refills(existing) {
		creation := adapter.Creation{Type: volume.Regular, Settings: settings}
		return dir.Put(&n.caller, name, adapter.WholeNode{Creation: creation, Contents: contents})
	}
	if !n.archive {
		settings.Mode = nil
	}
	change, err := existing.Refill(&n.caller, contents, settings)
	return change.After, besideOldFile(err)
}

func besideOldFile(err error) error {
	if errors.Is(err, volume.ErrNoSpace) {
		return fmt.Errorf("%w for it beside the old file, which is kept", err)
	}
	return err
}

// settings are the attributes of a new node.
func (n *inserter) settings(info fs.FileInfo) volume.Settings {
	details, mode := hostfs.DetailsOf(info), volume.Mode(info.Mode().Perm())
	s := volume.Settings{Mode: &mode, Modified: chosen(details.Modified)}
	if !n.archive {
		return s
	}
	for bit, stored := range specialBits {
		if info.Mode()&bit != 0 {
			mode |= stored
		}
	}
	s.UID, s.GID, s.Accessed = new(volume.UID(details.UID)), new(volume.GID(details.GID)), chosen(details.Accessed)
	return s
}

// chosen keeps the first moment of the year 1 from meaning now.
func chosen(t time.Time) *time.Time {
	if t.IsZero() {
		t = t.Add(time.Second)
	}
	return &t
}

func (n *inserter) finishDirectory(dir adapter.Node, it hostItem) error {
	settings := n.settings(it.info)
	if !n.archive {
		settings.Mode = nil
	}
	if _, err := dir.SetAttr(&n.caller, settings, nil); err != nil {
		return err
	}
	return n.finish(dir, it)
}

// finish does what is left of an archive's copy of a node.
func (n *inserter) finish(node adapter.Node, it hostItem) error {
	if !n.archive {
		return nil
	}
	source := hostfs.DetailsOf(it.info)
	if (source.UID != 0 || source.GID != 0) && !node.Export().Info().Features.Has(volume.Owners) {
		n.lose(it.path, "the owner", volume.ErrUnsupported)
	}
	attributes, err := hostfs.ReadAttributes(it.path)
	if err != nil {
		n.lose(it.path, "an attribute", err)
	}
	if err := n.dropACLs(node, it); err != nil {
		return err
	}
	set := func(a hostfs.Attribute) error {
		_, err := node.SetXattr(&n.caller, a.Name, a.Value, 0)
		return err
	}
	return keepAttributes(attributes, set, func(what string, err error) { n.lose(it.path, what, err) })
}

// dropACLs undoes those of the old node, and what the directory's default ACL did to a new one.
func (n *inserter) dropACLs(node adapter.Node, it hostItem) error {
	if node.Attr.Type == volume.Symlink || !node.Export().Info().Features.Has(volume.Xattrs) {
		return nil
	}
	names, err := node.ListXattrs(&n.caller)
	for _, name := range names {
		if isACL(name) && err == nil {
			_, err = node.RemoveXattr(&n.caller, name)
		}
	}
	if mode := n.settings(it.info).Mode; err == nil && *mode != node.Attr.Mode {
		_, err = node.SetAttr(&n.caller, volume.Settings{Mode: mode}, nil)
	}
	return err
}
