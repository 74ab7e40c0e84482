//go:build !(386 || arm || mips || mipsle)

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

func (fs *fileSystem) Create(_ <-chan struct{}, in *fuse.CreateIn, name string, out *fuse.CreateOut) fuse.Status {
	out.OpenOut = opened(in.Flags)
	return fs.create(&in.InHeader, name, creation(volume.Regular, in.Mode, in.Umask), &out.EntryOut)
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
	return creationStatus(fs.withRoom(func() error {
		node, _, err := dir.Create(&fs.caller, name, fs.owned(c, in, dir))
		if err != nil {
			return err
		}
		fs.replyEntry(policyOf(in.NodeId, dir), name, node, out)
		if fs.lendOwnership(nodeID(out.NodeId), &out.Attr) {
			out.SetAttrTimeout(0)
		}
		return nil
	}))
}

// owned gives a new node to whoever asks for it, if the kernel has checked that user's own rights.
func (fs *fileSystem) owned(c adapter.Creation, in *fuse.InHeader, dir adapter.Node) adapter.Creation {
	if fs.options.AllowOthers {
		if c.Settings.UID = new(volume.UID(in.Uid)); dir.Attr.Mode&volume.SetGID == 0 {
			c.Settings.GID = new(volume.GID(in.Gid))
		}
	}
	return c
}

func (fs *fileSystem) Tmpfile(_ <-chan struct{}, in *fuse.CreateIn, out *fuse.CreateOut) fuse.Status {
	dir, err := fs.node(in.NodeId)
	if err != nil {
		return status(err)
	}
	c := fs.owned(creation(volume.Regular, in.Mode, in.Umask), &in.InHeader, dir)
	return status(fs.removing(dentry{}, func(caller *adapter.Caller) error {
		node, err := dir.CreateUnlinked(caller, c)
		if err == nil {
			out.NodeId, out.Attr = uint64(fs.inodes.remember(node.Handle(), dentry{})), fs.attr(node)
			out.OpenOut = opened(in.Flags)
		}
		return err
	}))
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
	if err != nil {
		return creationStatus(err)
	}
	if fs.inodes.find(nodeID(in.Oldnodeid)).unlinked != nil {
		fs.inodes.setUnlinked(node.Handle(), nil)
		fs.unlinked.add(-1)
	}
	fs.replyEntry(policyOf(in.NodeId, dir), name, linked.After, out)
	return fuse.OK
}

func (fs *fileSystem) Unlink(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return fs.remove(in, name, adapter.Node.Remove)
}

func (fs *fileSystem) Rmdir(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return fs.remove(in, name, adapter.Node.RemoveDir)
}

func (fs *fileSystem) remove(in *fuse.InHeader, name string, how func(adapter.Node, *adapter.Caller, string) (adapter.Change, error)) fuse.Status {
	dir, err := fs.node(in.NodeId)
	if err != nil {
		return status(err)
	}
	tracked := policyOf(in.NodeId, dir).tracked(name)
	err = fs.removing(tracked, func(caller *adapter.Caller) error {
		_, err := how(dir, caller, name)
		return err
	})
	if err == nil {
		fs.inodes.renamed(tracked, adapter.Handle{})
	}
	return status(err)
}

// Rename leaves RENAME_NOREPLACE to the kernel, which has looked the new name up, and holds both directories' locks.
func (fs *fileSystem) Rename(_ <-chan struct{}, in *fuse.RenameIn, name, toName string) fuse.Status {
	how := adapter.Node.Rename
	if in.Flags == unix.RENAME_EXCHANGE {
		how = adapter.Node.Exchange
	} else if in.Flags&^unix.RENAME_NOREPLACE != 0 {
		return fuse.EINVAL
	}
	from, to, err := fs.nodes(in.NodeId, in.Newdir)
	if err != nil {
		return status(err)
	}
	source, target := policyOf(in.NodeId, from).tracked(name), policyOf(in.Newdir, to).tracked(toName)
	err = fs.removing(target, func(caller *adapter.Caller) error {
		_, _, err := how(from, caller, name, to, toName)
		return err
	})
	if err == nil {
		fs.retrack(from, source)
		fs.retrack(to, target)
	}
	return status(err)
}

// retrack finds where a tracked name leads after a rename.
func (fs *fileSystem) retrack(dir adapter.Node, name dentry) {
	if name == (dentry{}) {
		return
	}
	var handle adapter.Handle
	if node, err := dir.Lookup(&fs.caller, name.name); err == nil {
		handle = node.Handle()
	}
	fs.inodes.renamed(name, handle)
}
