package container

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/imgnfs/imgnfs/disk"
)

const maxBackingFiles = 16

// chain opens a format that is read in place, and whatever it stands on.
type chain struct {
	disk *Disk
	// folder is the only place for backing files. It has no symbolic links.
	folder string
	blocks *disk.Cache
	depth  int
}

func (c chain) open(file disk.Device, format Format) (disk.Device, error) {
	switch format {
	case Raw:
		return file, nil
	case FixedVHD:
		return fixedVHD{file}, nil
	case Qcow2:
		if c.blocks == nil {
			c.blocks = disk.NewCache(disk.DefaultCacheSize)
		}
		return c.openQcow2(file)
	}
	return nil, format.unsupported()
}

func (c chain) openQcow2(file disk.Device) (disk.Device, error) {
	q, err := readQcow2(file, c.blocks)
	if err != nil || q.backingName == "" {
		return q, err
	}
	c.depth++
	if q.backing, err = c.openBacking(q.backingName, q.backingFormat); err == nil {
		return q, nil
	}
	if _, deeper := errors.AsType[*BackingError](err); deeper {
		return nil, err
	}
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		err = failed.Err
	}
	return nil, &BackingError{q.backingName, err}
}

func (c chain) openBacking(name, declared string) (disk.Device, error) {
	path, err := c.confine(name)
	if err != nil {
		return nil, err
	}
	if c.depth > maxBackingFiles || slices.Contains(c.disk.Files, path) {
		return nil, ErrLongChain
	}
	file, err := c.disk.openFile(path)
	if err != nil {
		return nil, err
	}
	// A raw file's first sector is its guest's to write, so it is never probed.
	format := Raw
	switch declared {
	case "raw", "file":
	case "qcow2":
		format = Qcow2
	default:
		if format = Detect(file); format == Raw && declared != "" {
			return nil, Qcow2.with("a backing file of an unknown kind")
		}
	}
	return c.open(file, format)
}

// confine keeps a downloaded image from serving other files of its user's. Subfolders are out too,
// or an image in a home folder could name any file there.
func (c chain) confine(name string) (string, error) {
	if !filepath.IsAbs(name) {
		name = filepath.Join(c.folder, name)
	} else if filepath.VolumeName(name) != filepath.VolumeName(c.folder) {
		// On Windows, even a look at such a path could reach out to another host.
		return "", ErrOutsideFolder
	}
	if parent, err := filepath.EvalSymlinks(filepath.Dir(name)); err != nil || parent != c.folder {
		return "", ErrOutsideFolder
	}
	path, err := filepath.EvalSymlinks(name)
	if err != nil {
		return "", err
	}
	if info, err := os.Lstat(path); err != nil || !info.Mode().IsRegular() || filepath.Dir(path) != c.folder {
		return "", ErrOutsideFolder
	}
	return path, nil
}
