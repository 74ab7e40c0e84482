package fusefs

import (
	"errors"
	"slices"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

func creation(kind volume.Type, mode, umask uint32) adapter.Creation {
	return adapter.Creation{Type: kind, Settings: volume.Settings{Mode: new(volume.Mode(mode) & volume.ModeMask)}, Umask: volume.Mode(umask)}
}

func (fs *fileSystem) Mknod(_ <-chan struct{}, in *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	kind := slices.Index(typeBits[:], in.Mode&syscall.S_IFMT)
	if kind <= 0 {
		return fuse.EINVAL
	}
	c := creation(volume.Type(kind), in.Mode, in.Umask)
	c.Device = volume.Device{Major: unix.Major(uint64(in.Rdev)), Minor: unix.Minor(uint64(in.Rdev))}
	return fs.create(&in.InHeader, name, c, out)
}

func (fs *fileSystem) Mkdir(_ <-chan struct{}, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	return fs.create(&in.InHeader, name, creation(volume.Directory, in.Mode, in.Umask), out)
}

func (fs *fileSystem) Symlink(_ <-chan struct{}, in *fuse.InHeader, target, name string, out *fuse.EntryOut) fuse.Status {
	return fs.create(in, name, adapter.Creation{Type: volume.Symlink, Target: target}, out)
}

func (fs *fileSystem) create(in *fuse.InHeader, name string, c adapter.Creation, out *fuse.EntryOut) fuse.Status {
	dir, err := fs.node(in.NodeId)
	if err != nil {
		return status(err)
	}
	node, _, err := dir.Create(&fs.caller, name, c)
	if err == nil {
		fs.replyEntry(node, out)
	}
	return creationStatus(err)
}

// creationStatus says EPERM for a kind of node that the format lacks, as link(2), symlink(2) and mknod(2) do.
func creationStatus(err error) fuse.Status {
	if errors.Is(err, volume.ErrUnsupported) {
		return fuse.EPERM
	}
	return status(err)
}

func (fs *fileSystem) nodes(first, second uint64) (a, b adapter.Node, err error) {
	if a, err = fs.node(first); err == nil {
		b, err = fs.node(second)
	}
	return a, b, err
}

func (fs *fileSystem) Link(_ <-chan struct{}, in *fuse.LinkIn, name string, out *fuse.EntryOut) fuse.Status {
	node, dir, err := fs.nodes(in.Oldnodeid, in.NodeId)
	if err != nil {
		return status(err)
	}
	linked, _, err := node.Link(&fs.caller, dir, name)
	if err == nil {
		fs.replyEntry(linked.After, out)
	}
	return creationStatus(err)
}

func (fs *fileSystem) Unlink(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	dir, err := fs.node(in.NodeId)
	if err == nil {
		_, err = dir.Remove(&fs.caller, name)
	}
	return status(err)
}

func (fs *fileSystem) Rmdir(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	dir, err := fs.node(in.NodeId)
	if err == nil {
		_, err = dir.RemoveDir(&fs.caller, name)
	}
	return status(err)
}

func (fs *fileSystem) Rename(_ <-chan struct{}, in *fuse.RenameIn, name, toName string) fuse.Status {
	if in.Flags&^unix.RENAME_NOREPLACE != 0 {
		return fuse.EINVAL
	}
	from, to, err := fs.nodes(in.NodeId, in.Newdir)
	if err == nil {
		_, _, err = from.Rename(&fs.caller, name, to, toName)
	}
	return status(err)
}
