//go:build !(386 || arm || mips || mipsle)

package fusefs

import (
	"errors"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	// sectorSize is the unit of st_blocks.
	sectorSize = 512
	// listingSize is a directory's st_blksize, by which programs size their buffers.
	listingSize = 32 << 10
	// cacheTime is long because every change passes through the kernel, or is announced to it.
	cacheTime = time.Hour
)

var typeBits = [...]uint32{
	volume.Regular: syscall.S_IFREG, volume.Directory: syscall.S_IFDIR, volume.Symlink: syscall.S_IFLNK,
	volume.BlockDevice: syscall.S_IFBLK, volume.CharDevice: syscall.S_IFCHR, volume.FIFO: syscall.S_IFIFO,
	volume.Socket: syscall.S_IFSOCK,
}

func (fs *fileSystem) attr(node adapter.Node) fuse.Attr {
	a := &node.Attr
	out := fuse.Attr{
		Ino: uint64(a.FileID), Size: uint64(a.Size), Blocks: (uint64(a.Used) + sectorSize - 1) / sectorSize,
		Atime: uint64(a.Accessed.Unix()), Atimensec: uint32(a.Accessed.Nanosecond()),
		Mtime: uint64(a.Modified.Unix()), Mtimensec: uint32(a.Modified.Nanosecond()),
		Ctime: uint64(a.Changed.Unix()), Ctimensec: uint32(a.Changed.Nanosecond()),
		Mode: typeBits[a.Type] | uint32(a.Mode), Nlink: a.Links,
		Owner: fuse.Owner{Uid: uint32(a.UID), Gid: uint32(a.GID)},
		Rdev:  uint32(unix.Mkdev(a.Device.Major, a.Device.Minor)), Blksize: listingSize,
	}
	if a.Type == volume.Regular {
		out.Blksize = maxTransfer
	}
	if !node.Export().Features().Has(volume.Owners) {
		out.Owner = fuse.Owner{Uid: uint32(fs.options.User.UID), Gid: uint32(fs.options.User.GID)}
	}
	return out
}

func (fs *fileSystem) replyAttr(node adapter.Node, out *fuse.AttrOut) {
	out.Attr = fs.attr(node)
	out.SetTimeout(cacheTime)
}

func (fs *fileSystem) GetAttr(_ <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	node, err := fs.node(in.NodeId)
	if errors.Is(err, volume.ErrNotExist) {
		// A directory is not kept, but it may be open too.
		if last := fs.inodes.find(nodeID(in.NodeId)).unlinked; last != nil {
			node, err = *last, nil
		}
	}
	if err == nil {
		fs.replyAttr(node, out)
		fs.prolongLoan(nodeID(in.NodeId), &out.Attr)
	}
	return status(err)
}

func (fs *fileSystem) SetAttr(_ <-chan struct{}, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	node, err := fs.node(in.NodeId)
	if err != nil {
		return status(err)
	}
	caller := fs.caller
	caller.LosesSetID = in.Valid&fuse.FATTR_KILL_SUIDGID != 0
	var change adapter.Change
	err = fs.withRoom(func() (err error) {
		change, err = node.SetAttr(&caller, settingsOf(in), nil)
		return err
	})
	if err == nil {
		fs.replyAttr(change.After, out)
		if fs.lendOwnership(nodeID(in.NodeId), &out.Attr) {
			out.SetTimeout(0)
		}
	}
	return status(err)
}

func settingsOf(in *fuse.SetAttrIn) (s volume.Settings) {
	if mode, ok := in.GetMode(); ok {
		s.Mode = new(volume.Mode(mode))
	}
	if uid, ok := in.GetUID(); ok {
		s.UID = new(volume.UID(uid))
	}
	if gid, ok := in.GetGID(); ok {
		s.GID = new(volume.GID(gid))
	}
	if size, ok := in.GetSize(); ok {
		s.Size = new(int64(size))
	}
	timeOf := func(given, now uint32, seconds uint64, nanoseconds uint32) *time.Time {
		switch {
		case in.Valid&given == 0:
			return nil
		case in.Valid&now != 0:
			return new(time.Time)
		}
		return new(time.Unix(int64(seconds), int64(nanoseconds)))
	}
	s.Accessed = timeOf(fuse.FATTR_ATIME, fuse.FATTR_ATIME_NOW, in.Atime, in.Atimensec)
	s.Modified = timeOf(fuse.FATTR_MTIME, fuse.FATTR_MTIME_NOW, in.Mtime, in.Mtimensec)
	return s
}

func (fs *fileSystem) Access(_ <-chan struct{}, in *fuse.AccessIn) fuse.Status {
	node, err := fs.node(in.NodeId)
	switch want := adapter.Permission(in.Mask); {
	case err != nil:
		return status(err)
	case want.Has(adapter.MayWrite) && !node.Export().Writable():
		return fuse.EROFS
	case !node.Permissions(&fs.caller).Has(want):
		return fuse.EACCES
	}
	return fuse.OK
}

func (fs *fileSystem) Readlink(_ <-chan struct{}, in *fuse.InHeader) ([]byte, fuse.Status) {
	node, err := fs.node(in.NodeId)
	if err != nil {
		return nil, status(err)
	}
	target, err := node.ReadLink()
	return []byte(target), status(err)
}
