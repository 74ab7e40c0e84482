package sparse

import (
	"errors"
	"io/fs"
	"os"
)

// Draft is a sparse file that is not yet under its real name.
type Draft struct {
	file *os.File
}

// NewDraft makes a file, which must not exist.
func NewDraft(path string, mode fs.FileMode) (*Draft, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return nil, err
	}
	allowHoles(file)
	return &Draft{file}, nil
}

// Path is where the draft is.
func (d *Draft) Path() string { return d.file.Name() }

// Put writes bytes. It is safe for concurrent use.
func (d *Draft) Put(p []byte, off int64) error {
	_, err := d.file.WriteAt(p, off)
	return err
}

// Finish gives the file its size, makes it durable and closes it.
func (d *Draft) Finish(size int64) error {
	err := d.file.Truncate(size)
	if err == nil {
		err = d.file.Sync()
	}
	return errors.Join(err, d.file.Close())
}

// Discard removes whatever is still under the draft's name.
func (d *Draft) Discard() {
	_ = d.file.Close()
	_ = os.Remove(d.Path())
}
