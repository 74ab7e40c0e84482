//go:build !(386 || arm || mips || mipsle)

package fusefs

import (
	"errors"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// fileSystem turns each request into a call of the adapter. What it leaves out is answered with ENOSYS, after
// which the kernel does without: it keeps locks itself, and copies ranges of files by reading and writing.
type fileSystem struct {
	fuse.RawFileSystem
	exports *adapter.Exports
	// path leads to the directory that is mounted.
	path    string
	options Options
	// caller makes every change unstable. It is durable at an fsync, or within seconds.
	caller   adapter.Caller
	inodes   *inodeTable
	unlinked unlinkedFiles
	kernel   *device
	// kernelOffers has the capabilities in INIT, which comes before any other request.
	kernelOffers uint32
}

func newFileSystem(exports *adapter.Exports, path string, options Options) (*fileSystem, error) {
	fs := &fileSystem{
		RawFileSystem: fuse.NewDefaultRawFileSystem(), exports: exports, path: path, options: options,
		caller: adapter.Caller{RealUID: options.User.UID, GID: options.User.GID, ReadOnly: options.ReadOnly, Unstable: true},
	}
	root, err := exports.MountForClient(&fs.caller, path)
	if err != nil {
		return nil, err
	}
	fs.inodes = newInodeTable(root.Handle())
	return fs, nil
}

// node finds what the kernel means by an id.
func (fs *fileSystem) node(id uint64) (adapter.Node, error) {
	known := fs.inodes.find(nodeID(id))
	if known.unlinked != nil && known.unlinked.Attr.Type == volume.Directory {
		return adapter.Node{}, volume.ErrNotExist
	}
	node, err := fs.exports.Resolve(known.handle[:])
	if id != fuse.FUSE_ROOT_ID || !errors.Is(err, volume.ErrStale) {
		return node, err
	}
	// The image has been rebuilt, and the path may lead to a directory again.
	if node, err = fs.exports.MountForClient(&fs.caller, fs.path); err != nil {
		return adapter.Node{}, volume.ErrStale
	}
	fs.inodes.setRoot(node.Handle())
	return node, nil
}

// cachedNode is node for a request whose data goes through the kernel's cache.
func (fs *fileSystem) cachedNode(id uint64) (adapter.Node, error) {
	fs.inodes.markCached(nodeID(id))
	return fs.node(id)
}

// status is the one place where an error becomes a number. The adapter has logged damage and failed I/O.
func status(err error) fuse.Status {
	if err == nil {
		return fuse.OK
	}
	refusal, refused := errors.AsType[volume.Error](err)
	switch {
	case errors.Is(err, disk.ErrUnavailable):
		return unavailable
	case refusal == volume.ErrNoXattr:
		return fuse.ENODATA
	case refused && refusal.Errno() != 0:
		return fuse.Status(refusal.Errno())
	case errors.As(err, new(*volume.UnsupportedError)):
		return fuse.ENOTSUP
	case errors.Is(err, syscall.ENOSPC):
		return fuse.Status(syscall.ENOSPC)
	case errors.Is(err, syscall.EDQUOT):
		return fuse.Status(syscall.EDQUOT)
	}
	return fuse.EIO
}

func (fs *fileSystem) StatFs(_ <-chan struct{}, in *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	node, err := fs.node(in.NodeId)
	if err != nil {
		return status(err)
	}
	fs.unlinked.settle()
	usage, err := node.Export().Usage()
	if err != nil {
		return status(err)
	}
	info := node.Export().Info()
	unit := int64(max(info.BlockSize, sectorSize))
	*out = fuse.StatfsOut{
		Blocks: uint64(usage.TotalBytes / unit), Bfree: uint64(usage.FreeBytes / unit), Bavail: uint64(usage.AvailableBytes / unit),
		Files: usage.TotalNodes, Ffree: usage.FreeNodes,
		Bsize: uint32(unit), Frsize: uint32(unit), NameLen: uint32(min(info.MaxNameLength, syscall.NAME_MAX)),
	}
	return fuse.OK
}
