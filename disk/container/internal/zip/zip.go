// Package zip lists and unpacks the members of a zip.
package zip

import (
	"archive/zip"
	"errors"
	"io"

	"github.com/klauspost/compress/flate"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/bzip2"
	"github.com/imgnfs/imgnfs/disk/container/internal/deflate64"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/disk/container/internal/xz"
	"github.com/imgnfs/imgnfs/disk/container/internal/zstd"
)

const (
	// maxDirectory bounds the memory for the list of members, at some 40,000 of them.
	maxDirectory = 4 << 20

	flagEncrypted = 1
)

// Driver reads zips.
var Driver = driver.Driver{Signatures: []driver.Signature{{0: "PK\x03\x04"}}, ListMembers: listMembers}

// methods are those beyond store and deflate (APPNOTE 4.4.5).
var methods = map[uint16]driver.Decoder{9: deflate64.Decode, 12: bzip2.Driver.Decode, 93: zstd.Driver.Decode, 95: xz.Driver.Decode}

// limitedReaderAt fails once more than its limit has been read, unless that has been lifted.
type limitedReaderAt struct {
	io.ReaderAt
	limit  int
	lifted bool
}

func (r *limitedReaderAt) ReadAt(p []byte, off int64) (int, error) {
	if !r.lifted {
		if r.limit -= len(p); r.limit < 0 {
			return 0, driver.Unsupported("a list of members of more than 4 MiB")
		}
	}
	return r.ReaderAt.ReadAt(p, off)
}

func listMembers(file disk.Device) ([]driver.Member, error) {
	source := &limitedReaderAt{ReaderAt: file, limit: maxDirectory}
	archive, err := zip.NewReader(source, file.Size())
	// Members' names never become paths.
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) {
		return nil, err
	}
	source.lifted = true
	registerMethods(archive)
	var members []driver.Member
	for _, f := range archive.File {
		if f.Mode().IsRegular() {
			members = append(members, driver.Member{Name: f.Name, Size: f.UncompressedSize64, Open: func() (io.ReadCloser, error) { return openMember(f) }})
		}
	}
	return members, nil
}

func registerMethods(archive *zip.Reader) {
	archive.RegisterDecompressor(zip.Deflate, func(packed io.Reader) io.ReadCloser { return flate.NewReader(driver.Buffered(packed)) })
	for method, decode := range methods {
		archive.RegisterDecompressor(method, func(packed io.Reader) io.ReadCloser {
			r, err := decode(driver.Buffered(packed))
			if err != nil {
				return io.NopCloser(failedReader{err})
			}
			return r
		})
	}
}

type failedReader struct{ err error }

func (f failedReader) Read([]byte) (int, error) { return 0, f.err }

func openMember(member *zip.File) (io.ReadCloser, error) {
	if member.Flags&flagEncrypted != 0 {
		return nil, driver.Unsupported("encryption")
	}
	r, err := member.Open()
	if errors.Is(err, zip.ErrAlgorithm) {
		return nil, driver.Unsupported("compression method %d", member.Method)
	}
	return r, err
}
