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

func (fs *fileSystem) Flush(_ <-chan struct{}, _ *fuse.FlushIn) fuse.Status { return fuse.ENOSYS }

func (fs *fileSystem) Read(_ <-chan struct{}, in *fuse.ReadIn, buffer []byte) (fuse.ReadResult, fuse.Status) {
	node, err := fs.node(in.NodeId)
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
	node, err := fs.node(in.NodeId)
	if err != nil {
		return 0, status(err)
	}
	caller := fs.caller
	caller.Unstable = in.Flags&unix.O_DSYNC == 0
	if _, err := node.Write(&caller, data, int64(in.Offset), adapter.Stable); err != nil {
		return 0, status(err)
	}
	return uint32(len(data)), fuse.OK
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
