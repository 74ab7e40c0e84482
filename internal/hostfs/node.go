package hostfs

import (
	"io/fs"
	"os"
	"time"
)

// Node is something in a folder whose attributes are to be set. A symbolic link stands for itself.
type Node struct {
	folder *Folder
	// One of the two may be missing.
	name string
	file *os.File
}

// Node names an entry, or the folder itself as ".".
func (f *Folder) Node(name string) Node { return Node{folder: f, name: name} }

// Chown leaves an id of -1 alone.
func (n Node) Chown(uid, gid int) error {
	if n.file != nil {
		return n.file.Chown(uid, gid)
	}
	return n.folder.root.Lchown(n.name, uid, gid)
}

// Chmod is not for symbolic links.
func (n Node) Chmod(mode fs.FileMode) error {
	if n.file != nil {
		return n.file.Chmod(mode)
	}
	return n.folder.root.Chmod(n.name, mode)
}

// Details are what [fs.FileInfo] leaves out, or gets wrong.
type Details struct {
	// ID is the same for all the names of a file. It is zero if the system does not tell.
	ID           FileID
	Links        uint64
	UID, GID     uint32
	Major, Minor uint32

	Accessed, Modified time.Time
}

// FileID tells a file from all others on the host.
type FileID struct{ device, inode uint64 }

// Attribute is an extended attribute, with Linux's prefix in its name.
type Attribute struct {
	Name  string
	Value []byte
}
