package simdisk

import (
	"bytes"
	"io"
	"os"
	"slices"

	"github.com/cespare/xxhash/v2"
)

const (
	sectorSize = 512
	pageSize   = 4096
)

// page never changes, so images share it. Nil is a page of zeros.
type page struct {
	data [pageSize]byte
	hash uint64
}

var blank page

func (p *page) orBlank() *page {
	if p == nil {
		return &blank
	}
	return p
}

// Image is the contents of a disk or a file at one time. It is a value, and cheap to keep.
type Image struct {
	pages []*page
	size  int64
}

// Blank returns an image of zeros.
func Blank(size int64) Image {
	var image Image
	image.grow(size)
	return image
}

// Load reads an image from the host.
func Load(path string) (Image, error) {
	file, err := os.Open(path)
	if err != nil {
		return Image{}, err
	}
	defer file.Close()
	var image Image
	for buffer := make([]byte, 64*pageSize); ; {
		n, err := file.ReadAt(buffer, image.size)
		if image.write(buffer[:n], image.size); err == io.EOF {
			return image, nil
		} else if err != nil {
			return Image{}, err
		}
	}
}

// Size is the length in bytes.
func (m Image) Size() int64 { return m.size }

// ReadAt implements [io.ReaderAt].
func (m Image) ReadAt(p []byte, off int64) (n int, err error) {
	for ; n < len(p); off = (off/pageSize + 1) * pageSize {
		if off >= m.size {
			return n, io.EOF
		}
		from := m.pages[off/pageSize].orBlank().data[off%pageSize:]
		n += copy(p[n:], from[:min(int64(len(from)), m.size-off)])
	}
	return n, nil
}

// Patched returns a copy with some bytes overwritten.
func (m Image) Patched(p []byte, off int64) Image {
	m = m.clone()
	m.write(p, off)
	return m
}

// Digest is equal for equal images.
func (m Image) Digest() uint64 {
	const prime = 0x100000001B3
	sum := uint64(m.size)
	for _, p := range m.pages {
		sum = (sum ^ p.orBlank().hash) * prime
	}
	return sum
}

// Store turns a file that holds old into one that holds this image, by writing what differs.
func (m Image) Store(file io.WriterAt, old Image) error {
	for i, p := range m.pages {
		if off := int64(i) * pageSize; i >= len(old.pages) || old.pages[i] != p {
			if _, err := file.WriteAt(p.orBlank().data[:min(pageSize, m.size-off)], off); err != nil {
				return err
			}
		}
	}
	return nil
}

func (m Image) clone() Image { return Image{slices.Clone(m.pages), m.size} }

func (m *Image) grow(size int64) {
	m.size = max(m.size, size)
	m.pages = append(m.pages, make([]*page, int((m.size+pageSize-1)/pageSize)-len(m.pages))...)
}

// write is only for an image that has just been made or cloned.
func (m *Image) write(p []byte, off int64) {
	m.grow(off + int64(len(p)))
	for len(p) > 0 {
		i, n := off/pageSize, min(len(p), int(pageSize-off%pageSize))
		switch {
		case bytes.Equal(m.pages[i].orBlank().data[off%pageSize:][:n], p[:n]):
		case i > 0 && bytes.Equal(m.pages[i-1].orBlank().data[:], p[:n]):
			m.pages[i] = m.pages[i-1]
		default:
			next := new(page)
			if n < pageSize {
				next.data = m.pages[i].orBlank().data
			}
			copy(next.data[off%pageSize:], p[:n])
			if next.hash = xxhash.Sum64(next.data[:]); next.data == blank.data {
				next = nil
			}
			m.pages[i] = next
		}
		p, off = p[n:], off+int64(n)
	}
}
