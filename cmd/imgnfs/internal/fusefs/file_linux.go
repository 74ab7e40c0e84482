//go:build !(386 || arm || mips || mipsle)

package fusefs

import (
	"errors"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

// Open tells the kernel to send no more OPEN and RELEASE requests, and to keep the pages that it has cached.
func (fs *fileSystem) Open(_ <-chan struct{}, _ *fuse.OpenIn, _ *fuse.OpenOut) fuse.Status {
	return fuse.ENOSYS
}

// uncached is the file handle of a descriptor that bypasses the kernel's cache. All others are zero.
const uncached = 1

// opened describes the descriptor of a new file. One that is only for writing cannot be mapped, so its data need
// not be copied into the kernel's cache first.
func opened(flags uint32) fuse.OpenOut {
	if flags&unix.O_ACCMODE == unix.O_WRONLY {
		return fuse.OpenOut{Fh: uncached, OpenFlags: fuse.FOPEN_KEEP_CACHE | fuse.FOPEN_DIRECT_IO}
	}
	return fuse.OpenOut{OpenFlags: fuse.FOPEN_KEEP_CACHE}
}

// Flush has nothing to do, and tells the kernel to send no more.
func (fs *fileSystem) Flush(_ <-chan struct{}, _ *fuse.FlushIn) fuse.Status { return fuse.ENOSYS }

func (fs *fileSystem) Read(_ <-chan struct{}, in *fuse.ReadIn, buffer []byte) (fuse.ReadResult, fuse.Status) {
	node, err := fs.cachedNode(in.NodeId)
	if err != nil {
		return nil, status(err)
	}
	count, _, err := node.Read(&fs.caller, buffer[:in.Size], int64(in.Offset))
	if err != nil {
		return nil, status(err)
	}
	return fuse.ReadResultData(buffer[:count]), fuse.OK
}

// Write has the data in the volume before write(2) returns, so that is the call that fails on a full one.
func (fs *fileSystem) Write(_ <-chan struct{}, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	id := nodeID(in.NodeId)
	if in.Fh != uncached {
		fs.inodes.markCached(id)
	}
	node, err := fs.node(in.NodeId)
	if err != nil {
		return 0, status(err)
	}
	caller := fs.caller
	caller.Unstable = in.Flags&unix.O_DSYNC == 0
	caller.LosesSetID = in.WriteFlags&fuse.WRITE_KILL_SUIDGID != 0
	var change adapter.Change
	write := func() (err error) {
		change, err = node.Write(&caller, data, int64(in.Offset), adapter.Stable)
		return err
	}
	if err := fs.withRoom(write); err != nil {
		return 0, status(err)
	}
	// The kernel drops other descriptors' pages too early, if at all.
	if in.Fh == uncached && in.WriteFlags&fuse.WRITE_CACHE == 0 && fs.inodes.find(id).hasPages {
		fs.kernel.dropPages(id, int64(in.Offset), int64(len(data)))
	}
	fs.announceMode(id, change)
	return uint32(len(data)), fuse.OK
}

func (fs *fileSystem) Fallocate(_ <-chan struct{}, in *fuse.FallocateIn) fuse.Status {
	if in.Mode&^unix.FALLOC_FL_KEEP_SIZE != 0 {
		return fuse.ENOTSUP
	}
	node, err := fs.node(in.NodeId)
	if err != nil {
		return status(err)
	}
	a := volume.Allocation{Offset: int64(in.Offset), Length: int64(in.Length), KeepSize: in.Mode != 0}
	return status(fs.withRoom(func() error { return node.Allocate(&fs.caller, a) }))
}

// Lseek is asked only for SEEK_DATA and SEEK_HOLE. The end of a file counts as a hole.
func (fs *fileSystem) Lseek(_ <-chan struct{}, in *fuse.LseekIn, out *fuse.LseekOut) fuse.Status {
	node, err := fs.node(in.NodeId)
	if err != nil {
		return status(err)
	}
	from, found, wantsHole := int64(in.Offset), node.Attr.Size, in.Whence == unix.SEEK_HOLE
	if from < 0 || from >= node.Attr.Size {
		return fuse.Status(unix.ENXIO)
	}
	err = node.Map(&fs.caller, from, node.Attr.Size-from, func(e volume.Extent) bool {
		if (e.Kind == volume.Hole) != wantsHole {
			return true
		}
		found = e.Offset
		return false
	})
	if err == nil && found == node.Attr.Size && !wantsHole {
		return fuse.Status(unix.ENXIO)
	}
	out.Offset = uint64(found)
	return status(err)
}

func (fs *fileSystem) Fsync(_ <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	node, err := fs.node(in.NodeId)
	if err != nil {
		return status(err)
	}
	// A volume that was never writable has nothing to answer for.
	if _, err = node.Commit(&fs.caller); errors.Is(err, volume.ErrReadOnly) {
		return fuse.OK
	}
	return status(err)
}

func (fs *fileSystem) FsyncDir(cancel <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	return fs.Fsync(cancel, in)
}
