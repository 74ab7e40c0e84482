package transfer

import (
	"io/fs"
	"os"
	"slices"
)

// ownFiles are the host's files that hold an image.
type ownFiles []fs.FileInfo

func filesOf(paths []string) (files ownFiles) {
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil {
			files = append(files, info)
		}
	}
	return files
}

func (f ownFiles) has(info fs.FileInfo) bool {
	return slices.ContainsFunc(f, func(own fs.FileInfo) bool { return os.SameFile(own, info) })
}
