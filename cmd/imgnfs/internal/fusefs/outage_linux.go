package fusefs

import (
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
)

// unavailable is the status of a request that met an outage of a remote disk, and had no effect. The kernel never gets it.
const unavailable = fuse.Status(syscall.EHOSTDOWN)

const retryPause = 500 * time.Millisecond

// patient repeats such a request, as a hard NFS mount does, until it succeeds or its caller gets a signal, or
// the mount ends. Meanwhile it holds no lock, so that cached files can be used.
type patient struct{ *fileSystem }

func repeat(cancel <-chan struct{}, request func() fuse.Status) fuse.Status {
	for {
		if status := request(); status != unavailable {
			return status
		}
		select {
		case <-cancel:
			return fuse.EINTR
		case <-time.After(retryPause):
		}
	}
}

func repeatFor[T any](cancel <-chan struct{}, request func() (T, fuse.Status)) (result T, status fuse.Status) {
	status = repeat(cancel, func() (status fuse.Status) {
		result, status = request()
		return status
	})
	return result, status
}

func (p patient) GetAttr(cancel <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	return repeat(cancel, func() fuse.Status { return p.fileSystem.GetAttr(cancel, in, out) })
}

func (p patient) SetAttr(cancel <-chan struct{}, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	return repeat(cancel, func() fuse.Status { return p.fileSystem.SetAttr(cancel, in, out) })
}

func (p patient) Access(cancel <-chan struct{}, in *fuse.AccessIn) fuse.Status {
	return repeat(cancel, func() fuse.Status { return p.fileSystem.Access(cancel, in) })
}

func (p patient) Readlink(cancel <-chan struct{}, in *fuse.InHeader) ([]byte, fuse.Status) {
	return repeatFor(cancel, func() ([]byte, fuse.Status) { return p.fileSystem.Readlink(cancel, in) })
}

func (p patient) Read(cancel <-chan struct{}, in *fuse.ReadIn, buffer []byte) (fuse.ReadResult, fuse.Status) {
	return repeatFor(cancel, func() (fuse.ReadResult, fuse.Status) { return p.fileSystem.Read(cancel, in, buffer) })
}

func (p patient) Write(cancel <-chan struct{}, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	return repeatFor(cancel, func() (uint32, fuse.Status) { return p.fileSystem.Write(cancel, in, data) })
}

func (p patient) Fallocate(cancel <-chan struct{}, in *fuse.FallocateIn) fuse.Status {
	return repeat(cancel, func() fuse.Status { return p.fileSystem.Fallocate(cancel, in) })
}

func (p patient) Lseek(cancel <-chan struct{}, in *fuse.LseekIn, out *fuse.LseekOut) fuse.Status {
	return repeat(cancel, func() fuse.Status { return p.fileSystem.Lseek(cancel, in, out) })
}

func (p patient) StatFs(cancel <-chan struct{}, in *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	return repeat(cancel, func() fuse.Status { return p.fileSystem.StatFs(cancel, in, out) })
}

func (p patient) Lookup(cancel <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	return repeat(cancel, func() fuse.Status { return p.fileSystem.Lookup(cancel, in, name, out) })
}

func (p patient) ReadDirPlus(cancel <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return repeat(cancel, func() fuse.Status { return p.fileSystem.ReadDirPlus(cancel, in, out) })
}

func (p patient) Mknod(cancel <-chan struct{}, in *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	return repeat(cancel, func() fuse.Status { return p.fileSystem.Mknod(cancel, in, name, out) })
}

func (p patient) Mkdir(cancel <-chan struct{}, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	return repeat(cancel, func() fuse.Status { return p.fileSystem.Mkdir(cancel, in, name, out) })
}

func (p patient) Symlink(cancel <-chan struct{}, in *fuse.InHeader, target, name string, out *fuse.EntryOut) fuse.Status {
	return repeat(cancel, func() fuse.Status { return p.fileSystem.Symlink(cancel, in, target, name, out) })
}

func (p patient) Tmpfile(cancel <-chan struct{}, in *fuse.CreateIn, out *fuse.CreateOut) fuse.Status {
	return repeat(cancel, func() fuse.Status { return p.fileSystem.Tmpfile(cancel, in, out) })
}

func (p patient) Link(cancel <-chan struct{}, in *fuse.LinkIn, name string, out *fuse.EntryOut) fuse.Status {
	return repeat(cancel, func() fuse.Status { return p.fileSystem.Link(cancel, in, name, out) })
}

func (p patient) Unlink(cancel <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return repeat(cancel, func() fuse.Status { return p.fileSystem.Unlink(cancel, in, name) })
}

func (p patient) Rmdir(cancel <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return repeat(cancel, func() fuse.Status { return p.fileSystem.Rmdir(cancel, in, name) })
}

func (p patient) Rename(cancel <-chan struct{}, in *fuse.RenameIn, name, toName string) fuse.Status {
	return repeat(cancel, func() fuse.Status { return p.fileSystem.Rename(cancel, in, name, toName) })
}

func (p patient) GetXAttr(cancel <-chan struct{}, in *fuse.InHeader, name string, buffer []byte) (uint32, fuse.Status) {
	return repeatFor(cancel, func() (uint32, fuse.Status) { return p.fileSystem.GetXAttr(cancel, in, name, buffer) })
}

func (p patient) ListXAttr(cancel <-chan struct{}, in *fuse.InHeader, buffer []byte) (uint32, fuse.Status) {
	return repeatFor(cancel, func() (uint32, fuse.Status) { return p.fileSystem.ListXAttr(cancel, in, buffer) })
}

func (p patient) SetXAttr(cancel <-chan struct{}, in *fuse.SetXAttrIn, name string, value []byte) fuse.Status {
	return repeat(cancel, func() fuse.Status { return p.fileSystem.SetXAttr(cancel, in, name, value) })
}

func (p patient) RemoveXAttr(cancel <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return repeat(cancel, func() fuse.Status { return p.fileSystem.RemoveXAttr(cancel, in, name) })
}
