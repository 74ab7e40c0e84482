package adapter

import (
	"io/fs"
	"time"

	"github.com/willscott/go-nfs/file"

	"github.com/imgnfs/imgnfs/volume"
)

// FileInfo is the [fs.FileInfo] of a [Filesystem].
type FileInfo struct {
	name string
	node Node
}

// Node gives the full attributes and the handle.
func (i FileInfo) Node() Node { return i.node }

// Name is the last element of the path.
func (i FileInfo) Name() string { return i.name }

// Size is the length in bytes.
func (i FileInfo) Size() int64 { return i.node.Attr.Size }

// Mode is the type and the permissions.
func (i FileInfo) Mode() fs.FileMode {
	if i.node.export == nil {
		return fs.ModeIrregular
	}
	return i.node.Attr.FileMode()
}

// ModTime is when the contents last changed.
func (i FileInfo) ModTime() time.Time { return i.node.Attr.Modified }

// IsDir reports whether the node is a directory.
func (i FileInfo) IsDir() bool { return i.node.Attr.Type == volume.Directory }

// Sys returns the *file.FileInfo that go-nfs looks for.
func (i FileInfo) Sys() any { return i.details() }

func (i FileInfo) details() *file.FileInfo {
	a := &i.node.Attr
	return &file.FileInfo{
		Nlink: a.Links, UID: uint32(a.UID), GID: uint32(a.GID),
		Major: a.Device.Major, Minor: a.Device.Minor, Fileid: uint64(a.FileID),
	}
}
