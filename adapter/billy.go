package adapter

import (
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path"
	"slices"
	"strings"
	"syscall"

	"github.com/go-git/go-billy/v5"
	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/volume"
)

// Filesystem is a directory tree as a billy.Filesystem. It acts as root, with a umask of 022 where
// no default ACL applies. Paths are separated by slashes on every system. What is written to a file is
// durable once that is closed, and any other change at once.
//
// It follows billy's osfs, and its errors match the same values under [errors.Is], but for these:
//
//   - A symbolic link is resolved as under chroot(2): it never leads out of the tree, or out of its
//     partition. Nor does ".." lead out of a partition. A relative path that would climb out of the
//     tree gives billy.ErrCrossedBoundary, and "/.." is "/".
//   - A file's Name is exactly what was passed to open it.
//   - Rename replaces an empty directory, as rename(2) does.
//   - A file that is removed while it is open gives [volume.ErrStale] from then on.
//   - Using a file in a way that it was not opened for gives [fs.ErrPermission].
//   - Devices, FIFOs and sockets cannot be opened.
//   - A file's Lock holds among the trees of one [Image], and not against NFS clients.
//   - A volume that cannot be written gives billy.ErrReadOnly.
type Filesystem struct {
	// The tree starts at a node of an export or, after Chroot, at a path within an outer tree.
	export    *Export
	top       volume.Ref
	numbering numbering
	outer     *Filesystem
	within    string

	caller Caller
	// takesHandlePaths is set on the views that go-nfs gets; see [handlePath].
	takesHandlePaths bool
}

var (
	_ billy.Filesystem = (*Filesystem)(nil)
	_ billy.Capable    = (*Filesystem)(nil)
	_ nfs.UnixChange   = (*Filesystem)(nil)
)

// NewFilesystem gives paths to any volume. Damage is logged to slog's default logger.
func NewFilesystem(v volume.Volume) *Filesystem {
	return newExport("/", v, slog.Default()).Filesystem()
}

// Filesystem gives paths to the image, laid out as clients would see it under /NAME.
func (m *Image) Filesystem() (*Filesystem, error) {
	exports, err := m.exports("")
	if err != nil {
		return nil, err
	}
	return exports[0].Filesystem(), nil
}

// Filesystem gives paths to the export.
func (x *Export) Filesystem() *Filesystem {
	return &Filesystem{export: x, top: x.volume.Root()}
}

// toOSError uses the values of package os where they exist, since os.IsNotExist and its kin do not unwrap.
func toOSError(err error) error {
	switch refusal, _ := errors.AsType[volume.Error](err); refusal {
	case volume.ErrNotExist:
		return syscall.ENOENT
	case volume.ErrExist:
		return syscall.EEXIST
	case volume.ErrAccess:
		return syscall.EACCES
	case volume.ErrPermission:
		return syscall.EPERM
	case volume.ErrReadOnly:
		return billy.ErrReadOnly
	}
	return err
}

// pathError leaves billy.ErrCrossedBoundary bare, as billy's own file systems do.
func pathError(op, name string, err error) error {
	if err == nil || errors.Is(err, billy.ErrCrossedBoundary) {
		return err
	}
	return &fs.PathError{Op: op, Path: name, Err: toOSError(err)}
}

// linkError is pathError for a call with two names.
func linkError(op, from, to string, err error) error {
	if err == nil || errors.Is(err, billy.ErrCrossedBoundary) {
		return err
	}
	return &os.LinkError{Op: op, Old: from, New: to, Err: toOSError(err)}
}

// home is the export that the top is in, or would be made in.
func (f *Filesystem) home() *Export {
	if f.outer == nil {
		return f.export
	}
	for dir := f.within; dir != ""; dir, _ = split(dir) {
		if node, err := f.outer.find(dir, followLast); err == nil {
			return node.export
		}
	}
	return f.outer.home()
}

// Capabilities implements billy.Capable.
func (f *Filesystem) Capabilities() billy.Capability {
	home := f.home()
	writable := home.Writable()
	for _, partition := range home.partitions {
		writable = writable || partition.Writable()
	}
	if writable && !f.caller.ReadOnly {
		return billy.DefaultCapabilities
	}
	return billy.ReadCapability | billy.SeekCapability | billy.LockCapability
}

// Root is the tree's path within the filesystem that it was first cut from.
func (f *Filesystem) Root() string {
	if f.outer == nil {
		return "/"
	}
	return path.Join(f.outer.Root(), f.within)
}

// Join is [path.Join].
func (f *Filesystem) Join(elements ...string) string {
	if f.takesHandlePaths {
		elements = escapeName(elements)
	}
	return path.Join(elements...)
}

// Chroot returns the tree below a directory. If that is missing, it is made with the first name in it.
func (f *Filesystem) Chroot(name string) (billy.Filesystem, error) {
	dir, err := f.find(name, followLast)
	if err == nil {
		err = dir.checkDirectory(&f.caller, MayExecute)
	}
	if err != nil && !errors.Is(err, volume.ErrNotExist) {
		return nil, pathError("chroot", name, err)
	}
	return &Filesystem{outer: f, within: name, caller: f.caller}, nil
}

// Stat describes a file, following symbolic links. The result is a [FileInfo].
func (f *Filesystem) Stat(name string) (os.FileInfo, error) { return f.stat("stat", name, followLast) }

// Lstat describes a file, or a symbolic link itself. The result is a [FileInfo].
func (f *Filesystem) Lstat(name string) (os.FileInfo, error) { return f.stat("lstat", name, keepLast) }

func (f *Filesystem) stat(op, name string, last lastLink) (os.FileInfo, error) {
	node, err := f.find(name, last)
	if err != nil {
		return nil, pathError(op, name, err)
	}
	return f.describe(path.Base(name), node), nil
}

func (f *Filesystem) describe(name string, node Node) os.FileInfo {
	if f.takesHandlePaths {
		return wireInfo{FileInfo{name, node}}
	}
	return FileInfo{name, node}
}

// ReadDir lists a directory by name. Each element is a [FileInfo]. An entry too damaged to describe
// has the mode [fs.ModeIrregular], and Lstat gives the cause. With an error come the entries that
// were read before it.
func (f *Filesystem) ReadDir(name string) ([]os.FileInfo, error) {
	dir, err := f.find(name, followLast)
	if err != nil {
		return nil, pathError("readdir", name, err)
	}
	var infos []os.FileInfo
	err = dir.List(&f.caller, 0, volume.WithAttrs, func(e *Entry) bool {
		if !isDot(e.Name) {
			infos = append(infos, f.describe(e.Name, e.Node))
		}
		return true
	})
	slices.SortStableFunc(infos, func(a, b os.FileInfo) int { return strings.Compare(a.Name(), b.Name()) })
	return infos, pathError("readdir", name, err)
}

// Readlink returns a symbolic link's target.
func (f *Filesystem) Readlink(name string) (string, error) {
	link, err := f.find(name, keepLast)
	if err != nil {
		return "", pathError("readlink", name, err)
	}
	target, err := link.ReadLink()
	return target, pathError("readlink", name, err)
}

// As returns the same tree for another caller than root. NFS's two customs hold: a file's owner may
// always read and write it, and whoever may execute it may read it.
func (f *Filesystem) As(caller Caller) *Filesystem {
	other := *f
	other.caller = caller
	return &other
}
