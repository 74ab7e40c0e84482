// Package demo holds the sample disk that is built into the program.
package demo

import (
	"bytes"
	"compress/gzip"
	_ "embed"
	"errors"
	"os"

	"github.com/imgnfs/imgnfs/internal/sparse"
)

//go:embed disk.img.gz
var packed []byte

// Unpack writes the disk to a new file: p1 is FAT16 and p2 is ext2.
func Unpack(path string) error {
	disk, err := gzip.NewReader(bytes.NewReader(packed))
	if err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	size, err := sparse.Copy(func(p []byte, off int64) error {
		_, err := file.WriteAt(p, off)
		return err
	}, disk)
	return errors.Join(err, file.Truncate(size), file.Close())
}
