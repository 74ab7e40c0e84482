package adapter

import (
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/go-git/go-billy/v5"
	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/volume"
)

// Filesystem is a directory tree as a billy.Filesystem. It acts as root, with a umask of 022. Paths
// are separated by slashes on every system, and neither ".." nor a symbolic link leads out of the
// tree. What is written to a file is durable once that is closed, and any other change at once.
type Filesystem struct {
	export *Export
	top    volume.Ref
	name   string
	caller Caller
	// anchored is set on the views that go-nfs gets; see [anchor].
	anchored bool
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
	return &Filesystem{export: x, top: x.volume.Root(), name: "/"}
}

func (f *Filesystem) find(name string, last lastLink) (Node, error) {
	if f.anchored && strings.HasPrefix(name, anchorMark) {
		return f.findAnchored(name)
	}
	top, err := f.export.node(f.top)
	if err != nil {
		return Node{}, err
	}
	return walk(&f.caller, top, top, name, last)
}

// pathError uses the standard values where they exist, since os.IsNotExist and its kin compare them
// directly.
func pathError(op, name string, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, volume.ErrNotExist):
		err = fs.ErrNotExist
	case errors.Is(err, volume.ErrExist):
		err = fs.ErrExist
	case errors.Is(err, fs.ErrPermission):
		err = fs.ErrPermission
	case errors.Is(err, volume.ErrReadOnly):
		err = billy.ErrReadOnly
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}

// Capabilities implements billy.Capable.
func (f *Filesystem) Capabilities() billy.Capability {
	writable := f.export.Writable()
	for _, partition := range f.export.partitions {
		writable = writable || partition.Writable()
	}
	if writable && !f.caller.ReadOnly {
		return billy.AllCapabilities &^ billy.LockCapability
	}
	return billy.ReadCapability | billy.SeekCapability
}

// Root is the tree's path within the filesystem that it was cut from.
func (f *Filesystem) Root() string { return f.name }

// Join is [path.Join].
func (f *Filesystem) Join(elements ...string) string { return path.Join(elements...) }

// Chroot returns the tree below a directory.
func (f *Filesystem) Chroot(name string) (billy.Filesystem, error) {
	dir, err := f.find(name, followLast)
	if err == nil {
		err = dir.checkDirectory(&f.caller, MayExecute)
	}
	if err != nil {
		return nil, pathError("chroot", name, err)
	}
	return &Filesystem{export: dir.export, top: dir.Attr.Ref, name: path.Join(f.name, name), caller: f.caller}, nil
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
	if f.anchored {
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

// As returns the same tree for another caller than root.
func (f *Filesystem) As(caller Caller) *Filesystem {
	other := *f
	other.caller = caller
	return &other
}
