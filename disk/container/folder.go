package container

import (
	"os"
	"path/filepath"

	"github.com/imgnfs/imgnfs/disk"
)

// lister is an [input] that knows what lies beside it. Only then can a parent be found by its id.
type lister interface {
	// siblingNames returns base names, in order.
	siblingNames() []string
}

func (f *hostFile) siblingNames() (names []string) {
	entries, _ := os.ReadDir(filepath.Dir(f.path))
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

// folder implements [driver.Folder].
type folder struct {
	// beside is the input whose folder is the only place for backing files.
	beside input
	// name is that of the file in it that is being opened.
	name string
}

func folderOf(in input) folder { return folder{in, baseName(in)} }

func (f folder) Name() string { return f.name }

func (f folder) List() []string {
	if l, ok := f.beside.(lister); ok {
		return l.siblingNames()
	}
	return nil
}

func (f folder) Inspect(name string, inspect func(disk.Device) error) error {
	file, err := f.beside.openSibling(name)
	if err == nil {
		err = inspect(file)
		_ = file.Close()
	}
	return siblingError(name, err)
}
