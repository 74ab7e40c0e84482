// Package hostpath makes the host's paths absolute without changing where they lead.
package hostpath

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Abs is [filepath.Abs], except that ".." after a symbolic link leads where the host takes it: to the
// parent of the link's target. That includes a working directory which was entered through a link.
func Abs(path string) (string, error) {
	const separator = string(filepath.Separator)
	names := strings.Split(path, separator)
	for i, name := range slices.Backward(names) {
		if name == ".." {
			folder, err := absFolder(strings.Join(names[:i+1], separator))
			return filepath.Join(folder, filepath.Join(names[i+1:]...)), err
		}
	}
	return filepath.Abs(path)
}

// absFolder keeps the plain spelling where that is right, since stored records are named for it.
func absFolder(path string) (string, error) {
	plain, err := filepath.Abs(path)
	if err != nil || !leadApart(path, plain) {
		return plain, err
	}
	if !filepath.IsAbs(path) {
		dir, err := os.Getwd()
		if err != nil {
			return "", err
		}
		path = dir + string(filepath.Separator) + path
	}
	return filepath.EvalSymlinks(path)
}

// leadApart reports whether a path leads to something, and another does not lead there.
func leadApart(path, other string) bool {
	wanted, err := os.Stat(path)
	if err != nil {
		return false
	}
	found, err := os.Stat(other)
	return err != nil || !os.SameFile(wanted, found)
}
