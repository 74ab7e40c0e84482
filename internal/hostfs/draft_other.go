//go:build !linux

package hostfs

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

func (*Folder) createNameless(fs.FileMode) *os.File { return nil }

func (*Folder) linkNameless(*os.File, string) error { return errors.ErrUnsupported }

// path is for the calls that take no directory's descriptor.
func (n Node) path() string { return filepath.Join(n.folder.root.Name(), n.name) }
