package adapter

import (
	"os"
	"time"

	"github.com/go-git/go-billy/v5"

	"github.com/imgnfs/imgnfs/volume"
)

func readOnly(op, name string) error { return pathError(op, name, volume.ErrReadOnly) }

// Create fails with billy.ErrReadOnly.
func (f *Filesystem) Create(name string) (billy.File, error) { return nil, readOnly("open", name) }

// TempFile fails with billy.ErrReadOnly.
func (f *Filesystem) TempFile(dir, _ string) (billy.File, error) { return nil, readOnly("open", dir) }

// Rename fails with billy.ErrReadOnly.
func (f *Filesystem) Rename(from, _ string) error { return readOnly("rename", from) }

// Remove fails with billy.ErrReadOnly.
func (f *Filesystem) Remove(name string) error { return readOnly("remove", name) }

// MkdirAll fails with billy.ErrReadOnly.
func (f *Filesystem) MkdirAll(name string, _ os.FileMode) error { return readOnly("mkdir", name) }

// Symlink fails with billy.ErrReadOnly.
func (f *Filesystem) Symlink(_, link string) error { return readOnly("symlink", link) }

// Link fails with billy.ErrReadOnly.
func (f *Filesystem) Link(_, link string) error { return readOnly("link", link) }

// Mknod fails with billy.ErrReadOnly.
func (f *Filesystem) Mknod(name string, _, _, _ uint32) error { return readOnly("mknod", name) }

// Mkfifo fails with billy.ErrReadOnly.
func (f *Filesystem) Mkfifo(name string, _ uint32) error { return readOnly("mkfifo", name) }

// Socket fails with billy.ErrReadOnly.
func (f *Filesystem) Socket(name string) error { return readOnly("mknod", name) }

// Chmod fails with billy.ErrReadOnly.
func (f *Filesystem) Chmod(name string, _ os.FileMode) error { return readOnly("chmod", name) }

// Chown fails with billy.ErrReadOnly.
func (f *Filesystem) Chown(name string, _, _ int) error { return readOnly("chown", name) }

// Lchown fails with billy.ErrReadOnly.
func (f *Filesystem) Lchown(name string, _, _ int) error { return readOnly("lchown", name) }

// Chtimes fails with billy.ErrReadOnly.
func (f *Filesystem) Chtimes(name string, _, _ time.Time) error { return readOnly("chtimes", name) }
