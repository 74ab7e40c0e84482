package hostfs

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
)

// Draft is a file that is not yet under its real name. On Linux it has no name at all, on most file
// systems, so that not even a kill leaves it behind. Otherwise it has a spare one.
type Draft struct {
	Node
	spare string
}

// NewDraft makes an empty file that may have holes. It removes an abandoned one of that spare name.
func (f *Folder) NewDraft(spare string, mode fs.FileMode) (*Draft, error) {
	if file := f.createNameless(mode); file != nil {
		return &Draft{Node{folder: f, file: file}, spare}, nil
	}
	return f.newNamedDraft(spare, mode)
}

func (f *Folder) newNamedDraft(spare string, mode fs.FileMode) (*Draft, error) {
	var file *os.File
	name, err := f.claim(spare, func(name string) (err error) {
		file, err = f.root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
		return err
	})
	if err != nil {
		return nil, err
	}
	tryLock(file)
	allowHoles(file)
	return &Draft{Node{f, name, file}, spare}, nil
}

// claim has create make a node under a spare name, or under a random one if another process is using that.
func (f *Folder) claim(spare string, create func(name string) error) (string, error) {
	if err := create(spare); !errors.Is(err, fs.ErrExist) {
		return spare, err
	}
	if f.inUse(spare) || f.root.Remove(spare) != nil {
		spare += "-" + rand.Text()[:8]
	}
	return spare, create(spare)
}

func (f *Folder) inUse(name string) bool {
	if info, err := f.root.Lstat(name); err != nil || !info.Mode().IsRegular() {
		return false
	}
	file, err := f.root.OpenFile(name, os.O_WRONLY, 0)
	if err != nil {
		return false
	}
	defer file.Close()
	return !tryLock(file)
}

// File is open until the draft is published or discarded.
func (d *Draft) File() *os.File { return d.file }

// Put writes bytes. It is safe for concurrent use.
func (d *Draft) Put(p []byte, off int64) error {
	_, err := d.file.WriteAt(p, off)
	return err
}

// Finish gives the file its size, and makes it durable.
func (d *Draft) Finish(size int64) error {
	err := d.file.Truncate(size)
	if err == nil {
		err = d.file.Sync()
	}
	return err
}

// Stat ends the writing of a named draft, since Windows may set its time only then.
func (d *Draft) Stat() (fs.FileInfo, error) {
	if d.name == "" {
		return d.file.Stat()
	}
	if err := d.close(); err != nil {
		return nil, err
	}
	return d.folder.root.Stat(d.name)
}

func (d *Draft) close() error {
	if err := d.file.Close(); !errors.Is(err, fs.ErrClosed) {
		return err
	}
	return nil
}

// Publish gives the file its name, in the place of whatever has it.
func (d *Draft) Publish(name string) error {
	if d.name == "" {
		return d.folder.Replace(name, d.spare, d.Link)
	}
	// A network file system may report a failed write only now.
	err := d.close()
	if err == nil {
		err = d.folder.root.Rename(d.name, name)
	}
	if err == nil {
		d.name = ""
	}
	return err
}

// PublishNew is Publish for a name that should be free, and fails with [fs.ErrExist] if it is not.
func (d *Draft) PublishNew(name string) error {
	if d.name == "" {
		return d.Link(name)
	}
	if _, err := d.folder.root.Lstat(name); err == nil {
		return fs.ErrExist
	}
	return d.Publish(name)
}

// Link is Publish for a name that must be free. It fails on a file system without hard links.
func (d *Draft) Link(name string) error {
	if d.name == "" {
		return d.folder.linkNameless(d.file, name)
	}
	return d.folder.root.Link(d.name, name)
}

// Discard ends every draft, published or not. It may be repeated.
func (d *Draft) Discard() {
	if _ = d.file.Close(); d.name != "" {
		_, d.name = d.folder.root.Remove(d.name), ""
	}
}
