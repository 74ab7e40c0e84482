package adapter

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/hostpath"
)

// A writer with a [Options.StateDir] says so in a file under its user's default one, so that a later run can
// find its log. The file holds that folder's path, and is named for the folder and a digest of the path.
// Both are a stored format, whose version ends the register's name.
const registerName = "elsewhere-1"

func register() (string, error) {
	dir, err := DefaultStateDir()
	return filepath.Join(dir, registerName), err
}

// registerEntry returns a folder's absolute path, and the name of its entry.
func registerEntry(dir string) (path, name string, err error) {
	path, err = hostpath.Abs(dir)
	digest := sha256.Sum256([]byte(path))
	return path, fmt.Sprintf("%s.%x", filepath.Base(path), digest[:8]), err
}

// readRegister returns the folders of the entries whose names start in some way.
func readRegister(prefix string) (folders []string) {
	place, err := register()
	if err != nil {
		return nil
	}
	names, _ := disk.HostFolder(place).List()
	for _, name := range names {
		if !strings.HasPrefix(name, prefix) {
			continue
		}
		if path, err := os.ReadFile(filepath.Join(place, name)); err == nil && filepath.IsAbs(string(path)) {
			folders = append(folders, string(path))
		}
	}
	return folders
}

// registeredFolders are all named alike, whatever they are under.
func (m *Image) registeredFolders() []string {
	example, err := m.folderUnder(".")
	if err != nil {
		return nil
	}
	return readRegister(filepath.Base(example) + ".")
}

// registerFolder also drops the entries of folders that are gone.
func registerFolder(dir string) error {
	place, err := register()
	if err != nil {
		return err
	}
	path, name, err := registerEntry(dir)
	if err != nil {
		return err
	}
	registered := false
	for _, other := range readRegister("") {
		if _, err := os.Stat(other); errors.Is(err, fs.ErrNotExist) {
			unregisterFolder(other)
		}
		registered = registered || other == path
	}
	if registered {
		return nil
	}
	file, err := disk.HostFolder(place).Create(name)
	if err != nil {
		return err
	}
	_, err = file.WriteAt([]byte(path), 0)
	return errors.Join(err, file.Flush(), file.Close(), disk.HostFolder(place).Flush())
}

func unregisterFolder(dir string) {
	place, homeless := register()
	if _, name, err := registerEntry(dir); err == nil && homeless == nil {
		_ = os.Remove(filepath.Join(place, name))
	}
}
