//go:build !unix

package filewatch

import (
	"io/fs"
	"os"
)

// StampAt is that of the file which a path leads to. It is zero if there is none.
func StampAt(path string) Stamp {
	stamp, _ := stampOf(os.Stat(path))
	return stamp
}

func (w *Watch) stamp() (Stamp, error) { return stampOf(w.file.Stat()) }

func stampOf(info fs.FileInfo, err error) (Stamp, error) {
	if err != nil {
		return Stamp{}, err
	}
	return Stamp{size: info.Size(), modified: info.ModTime().UnixNano()}, nil
}
