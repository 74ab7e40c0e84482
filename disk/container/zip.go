package container

import (
	"archive/zip"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"

	"github.com/klauspost/compress/flate"

	"github.com/imgnfs/imgnfs/disk"
)

const (
	// maxZipDirectory bounds the memory for the list of members, at some 40,000 of them.
	maxZipDirectory = 4 << 20
	// maxSniffed is how many members are looked into.
	maxSniffed = 100

	zipEncrypted = 1
)

// zipMethods are those beyond store and deflate (APPNOTE 4.4.5).
var zipMethods = map[uint16]Format{12: Bzip2, 93: Zstd, 95: XZ}

var imageExtensions = []string{".img", ".raw", ".qcow2", ".vhd", ".wic", ".iso", ".ima", ".dsk", ".dd", ".st"}

// rationed fails once more than its allowance has been read, unless that has been lifted.
type rationed struct {
	io.ReaderAt
	allowance int
	lifted    bool
}

func (r *rationed) ReadAt(p []byte, off int64) (int, error) {
	if !r.lifted {
		if r.allowance -= len(p); r.allowance < 0 {
			return 0, fault{Zip.with("a list of members of more than 4 MiB")}
		}
	}
	return r.ReaderAt.ReadAt(p, off)
}

// findMember returns the member that is wanted, or else the only one that can be the image.
func findMember(file disk.Device, wanted string) (*zip.File, error) {
	source := &rationed{ReaderAt: file, allowance: maxZipDirectory}
	archive, err := zip.NewReader(source, file.Size())
	// Members' names never become paths.
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) {
		return nil, blame(Zip, err)
	}
	source.lifted = true
	registerMethods(archive)
	members := keep(archive.File, func(f *zip.File) bool {
		return f.Mode().IsRegular() && f.UncompressedSize64 > 0 && !isAppleDouble(f.Name)
	})
	if len(members) == 0 {
		return nil, disk.ErrEmpty
	}
	if wanted == "" {
		members = likelyImages(members)
	}
	chosen := keep(members, func(f *zip.File) bool { return wanted == "" || f.Name == wanted })
	if len(chosen) == 1 || len(chosen) > 1 && wanted != "" {
		return chosen[len(chosen)-1], nil
	}
	failure := &MemberError{Wanted: wanted}
	for _, f := range members {
		failure.Choices = append(failure.Choices, f.Name)
	}
	return nil, failure
}

func registerMethods(archive *zip.Reader) {
	archive.RegisterDecompressor(zip.Deflate, func(packed io.Reader) io.ReadCloser { return flate.NewReader(buffered(packed)) })
	for method, format := range zipMethods {
		archive.RegisterDecompressor(method, func(packed io.Reader) io.ReadCloser {
			r, err := decoders[format](buffered(packed))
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
func likelyImages(members []*zip.File) []*zip.File {
	if len(members) > 1 && len(members) <= maxSniffed {
		if disks := keep(members, startsLikeDisk); len(disks) > 0 {
			return disks
		}
	}
	if named := keep(members, func(f *zip.File) bool { return hasImageExtension(f.Name) }); len(named) > 0 {
		return named
	}
	return members
}

func hasImageExtension(name string) bool {
	parts := strings.Split(strings.ToLower(path.Base(name)), ".")
	return slices.ContainsFunc(parts[1:], func(part string) bool { return slices.Contains(imageExtensions, "."+part) })
}

func startsLikeDisk(member *zip.File) bool {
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
	switch format := formatOfHead(head); {
	case err != nil, format != Raw && format != Qcow2:
		// An image that cannot be read must not lose to a lesser one that can.
		return hasImageExtension(member.Name)
	case format == Qcow2:
		return true
	}
	bootSector, extSuperblock := signature{510: "\x55\xaa"}, signature{1080: "\x53\xef"}
	return member.UncompressedSize64 >= smallestDisk && (bootSector.matches(head) || extSuperblock.matches(head))
}

func openMember(member *zip.File) (io.ReadCloser, error) {
	if member.Flags&zipEncrypted != 0 {
		return nil, Zip.with("encryption")
	}
	r, err := member.Open()
	if errors.Is(err, zip.ErrAlgorithm) {
		return nil, Zip.with(fmt.Sprintf("compression method %d", member.Method))
	}
	return r, blame(Zip, err)
}
