// Package bzip2 unpacks bzip2 files.
package bzip2

import (
	"bufio"
	"compress/bzip2"
	"io"

	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// Driver unpacks bzip2.
var Driver = driver.Driver{
	Signatures: []driver.Signature{{0: "BZh", 4: "1AY&SY"}},
	Decode:     func(packed *bufio.Reader) (io.ReadCloser, error) { return io.NopCloser(bzip2.NewReader(packed)), nil },
}
