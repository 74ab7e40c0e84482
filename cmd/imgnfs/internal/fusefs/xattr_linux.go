//go:build !(386 || arm || mips || mipsle)

package fusefs

import (
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

// replyValue gives the size that is needed if the buffer is too small.
func replyValue(value, buffer []byte, err error) (uint32, fuse.Status) {
	switch {
	case err != nil:
		return 0, status(err)
	case len(value) > len(buffer):
		return uint32(len(value)), fuse.ERANGE
	}
	return uint32(copy(buffer, value)), fuse.OK
}

func (fs *fileSystem) GetXAttr(_ <-chan struct{}, in *fuse.InHeader, name string, buffer []byte) (uint32, fuse.Status) {
	node, err := fs.node(in.NodeId)
	if err != nil {
		return 0, status(err)
	}
	value, err := node.Xattr(&fs.caller, name)
	return replyValue(value, buffer, err)
}

func (fs *fileSystem) ListXAttr(_ <-chan struct{}, in *fuse.InHeader, buffer []byte) (uint32, fuse.Status) {
	node, err := fs.node(in.NodeId)
	if err != nil {
		return 0, status(err)
	}
	// The kernel shows trusted attributes only to root, so nobody else is told their names.
	names, err := node.ListXattrs(&adapter.Caller{UID: volume.UID(in.Uid)})
	var list []byte
	for _, name := range names {
		list = append(append(list, name...), 0)
	}
	return replyValue(list, buffer, err)
}

func (fs *fileSystem) SetXAttr(_ <-chan struct{}, in *fuse.SetXAttrIn, name string, value []byte) fuse.Status {
	node, err := fs.node(in.NodeId)
	if err != nil {
		return status(err)
	}
	var flags adapter.XattrFlags
	if in.Flags&unix.XATTR_CREATE != 0 {
		flags |= adapter.XattrCreate
	}
	if in.Flags&unix.XATTR_REPLACE != 0 {
		flags |= adapter.XattrReplace
	}
	change, err := node.SetXattr(&fs.caller, name, value, flags)
	if err == nil {
		fs.announceMode(nodeID(in.NodeId), change)
	}
	return status(err)
}

func (fs *fileSystem) RemoveXAttr(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	node, err := fs.node(in.NodeId)
	if err == nil {
		_, err = node.RemoveXattr(&fs.caller, name)
	}
	return status(err)
}

// announceMode is for a change that may have altered the mode, and whose reply has no attributes.
func (fs *fileSystem) announceMode(id nodeID, change adapter.Change) {
	if change.Before.Attr.Mode != change.After.Attr.Mode {
		fs.inodes.swapLent(id, false) // execve(2) goes by the mode that the kernel has kept.
		fs.kernel.dropAttributes(id)
	}
}
