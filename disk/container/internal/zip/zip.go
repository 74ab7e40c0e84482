// Package zip finds and unpacks the image in a zip.
package zip

import (
	"archive/zip"
	"errors"
	"io"
	"path"
	"slices"
	"strings"

	"github.com/klauspost/compress/flate"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/bzip2"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/disk/container/internal/xz"
	"github.com/imgnfs/imgnfs/disk/container/internal/zstd"
)

const (
	// maxDirectory bounds the memory for the list of members, at some 40,000 of them.
	maxDirectory = 4 << 20
	// maxSniffed is how many members are looked into.
	maxSniffed = 100

	flagEncrypted = 1
)

// Driver unpacks one member of a zip.
var Driver = driver.Driver{Signatures: []driver.Signature{{0: "PK\x03\x04"}}, FindMember: findMember}

// methods are those beyond store and deflate (APPNOTE 4.4.5).
var methods = map[uint16]driver.Decoder{12: bzip2.Driver.Decode, 93: zstd.Driver.Decode, 95: xz.Driver.Decode}

var rawExtensions = []string{".img", ".raw", ".wic", ".iso", ".ima", ".dsk", ".dd", ".st"}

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

// findMember returns the member that is wanted, or else the only one that can be the image.
func findMember(file driver.Archive) (none driver.Member, _ error) {
	wanted := file.Wanted
	source := &limitedReaderAt{ReaderAt: file, limit: maxDirectory}
	archive, err := zip.NewReader(source, file.Size())
	// Members' names never become paths.
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) {
		return none, err
	}
	source.lifted = true
	registerMethods(archive)
	members := keep(archive.File, func(f *zip.File) bool {
		return f.Mode().IsRegular() && f.UncompressedSize64 > 0 && !isAppleDouble(f.Name)
	})
	if len(members) == 0 {
		return none, disk.ErrEmpty
	}
	if wanted == "" {
		members = likelyImages(file, members)
	}
	chosen := keep(members, func(f *zip.File) bool { return wanted == "" || f.Name == wanted })
	if len(chosen) == 1 || len(chosen) > 1 && wanted != "" {
		last := chosen[len(chosen)-1]
		return driver.Member{Size: last.UncompressedSize64, Open: func() (io.ReadCloser, error) { return openMember(last) }}, nil
	}
	failure := &driver.MemberError{Wanted: wanted}
	for _, f := range members {
		failure.Choices = append(failure.Choices, f.Name)
	}
	return none, failure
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

func keep(members []*zip.File, test func(*zip.File) bool) []*zip.File {
	return slices.DeleteFunc(slices.Clone(members), func(f *zip.File) bool { return !test(f) })
}

// isAppleDouble spots the attributes that macOS stores beside each file.
func isAppleDouble(name string) bool { return strings.HasPrefix(path.Base(name), "._") }

// likelyImages goes by contents, and by names where those say nothing, as on an Atari floppy.
func likelyImages(file driver.Archive, members []*zip.File) []*zip.File {
	if len(members) > 1 && len(members) <= maxSniffed {
		if disks := keep(members, func(f *zip.File) bool { return startsLikeDisk(file, f) }); len(disks) > 0 {
			return disks
		}
	}
	if named := keep(members, func(f *zip.File) bool { return hasImageExtension(file, f.Name) }); len(named) > 0 {
		return named
	}
	return members
}

func hasImageExtension(file driver.Archive, name string) bool {
	parts := strings.Split(strings.ToLower(path.Base(name)), ".")
	return slices.ContainsFunc(parts[1:], func(part string) bool {
		return slices.Contains(rawExtensions, "."+part) || slices.Contains(file.Extensions, "."+part)
	})
}

func startsLikeDisk(file driver.Archive, member *zip.File) bool {
	const smallestDisk, sniffSize = 64 << 10, 2048
	r, err := openMember(member)
	head := make([]byte, sniffSize)
	if err == nil {
		defer r.Close()
		var n int
		n, err = io.ReadFull(io.LimitReader(r, sniffSize), head)
		if head = head[:n]; uint64(n) == member.UncompressedSize64 {
			err = nil
		}
	}
	switch content := file.Sniff(head); {
	case err != nil, content == driver.OtherFormat:
		// An image that cannot be read must not lose to a lesser one that can.
		return hasImageExtension(file, member.Name)
	case content == driver.DiskImage:
		return true
	}
	bootSector, extSuperblock := driver.Signature{510: "\x55\xaa"}, driver.Signature{1080: "\x53\xef"}
	return member.UncompressedSize64 >= smallestDisk && (bootSector.Matches(head) || extSuperblock.Matches(head))
}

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
