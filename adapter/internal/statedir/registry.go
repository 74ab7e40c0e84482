// Package statedir finds a user's default state folder, and keeps a registry of the others that were used.
package statedir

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

// A writer with another state folder says so in a file under its user's default one, so that a later run can
// find its log. The file holds that folder's path, and is named for the folder and a digest of the path.
// Both are a stored format, whose version ends the registry's name.
const registryName = "elsewhere-1"

// Default follows the XDG Base Directory Specification.
func Default() (string, error) {
	if dir := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(dir) {
		return filepath.Join(dir, "imgnfs"), nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", err
	}
	return filepath.Join(home, ".local", "state", "imgnfs"), nil
}

func registryPath() (string, error) {
	dir, err := Default()
	return filepath.Join(dir, registryName), err
}

// entryFor returns a folder's absolute path, and the name of its entry.
func entryFor(dir string) (path, name string, err error) {
	path, err = hostpath.Abs(dir)
	digest := sha256.Sum256([]byte(path))
	return path, fmt.Sprintf("%s.%x", filepath.Base(path), digest[:8]), err
}

// Registered returns the folders of the entries whose names start in some way.
func Registered(prefix string) (folders []string) {
	place, err := registryPath()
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

// Register adds an entry for a folder, and drops those of folders that are gone.
func Register(dir string) error {
	place, err := registryPath()
	if err != nil {
		return err
	}
	path, name, err := entryFor(dir)
	if err != nil {
		return err
	}
	registered := false
	for _, other := range Registered("") {
		if _, err := os.Stat(other); errors.Is(err, fs.ErrNotExist) {
			Unregister(other)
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

// Unregister drops any entry that a folder has.
func Unregister(dir string) {
	place, err := registryPath()
	if err != nil {
		return
	}
	if _, name, err := entryFor(dir); err == nil {
		_ = os.Remove(filepath.Join(place, name))
	}
}
