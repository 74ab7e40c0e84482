// Package hostfs does on the host's own file systems what package os cannot: it makes files that appear
// whole or not at all, finds real holes, and sets times of any century, devices and extended attributes.
package hostfs

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"
)

// Folder is an open directory. The names that its methods take have one element.
type Folder struct {
	root *os.Root
	file *os.File
}

// OpenFolder opens a directory by its path.
func OpenFolder(path string) (*Folder, error) { return newFolder(os.OpenRoot(path)) }

// OpenFolderIn opens a directory that must be within a root.
func OpenFolderIn(root *os.Root, path string) (*Folder, error) { return newFolder(root.OpenRoot(path)) }

func newFolder(root *os.Root, err error) (*Folder, error) {
	if err != nil {
		return nil, err
	}
	// Asking not to block spares package os several calls.
	file, err := root.OpenFile(".", os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, errors.Join(err, root.Close())
	}
	return &Folder{root, file}, nil
}

// Root has the folder's ordinary operations.
func (f *Folder) Root() *os.Root { return f.root }

// Close may be called on nil.
func (f *Folder) Close() {
	if f != nil {
		_, _ = f.file.Close(), f.root.Close()
	}
}

// Digest stands for a name within that of its draft, so that the next attempt finds what a killed one left.
func Digest(name string) string { return fmt.Sprintf("%.8x", sha256.Sum256([]byte(name))) }

// Replace has create make a node under a name. If that is taken, the node is made under a spare name and
// moved over what is there.
func (f *Folder) Replace(name, spare string, create func(name string) error) error {
	if err := create(name); !errors.Is(err, fs.ErrExist) {
		return err
	}
	spare, err := f.claim(spare, create)
	if err != nil {
		return err
	}
	if err = f.root.Rename(spare, name); err != nil {
		_ = f.root.Remove(spare)
	}
	return err
}
