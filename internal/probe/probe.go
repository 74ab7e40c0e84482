// Package probe finds the signatures of volume formats, and of the arrays that a disk may belong to. FAT, exFAT
// and ext are left to their engines. Any other format keeps its signature when it gains one.
//
// It goes by magic numbers and a few fields. A signature can outlive a reformat, so it is evidence and no
// verdict: package adapter weighs it. Bytes that cannot be read match nothing.
package probe

import (
	"encoding/binary"
	"io"
)

var le, be = binary.LittleEndian, binary.BigEndian

// Signature is a format's mark on a disk or a partition.
type Signature struct {
	Name string
	// Offset is where the mark is, in bytes.
	Offset int64
	Traits Traits
}

// Traits say how a format's signature bears on others that are found beside it.
type Traits uint8

// The traits.
const (
	// Wraps is for a format that holds other volumes. Its tools may leave an older one's header in place.
	Wraps Traits = 1 << iota
	// SparesBootSector means that formatting may leave the first sector as it was. Beside any other format,
	// a partition table or a boot sector is the newer.
	SparesBootSector
	// Disc is for the formats of optical discs, which may be partitioned disks at the same time.
	Disc
	// Weak is for a magic number so short that other formats hold it by chance.
	Weak
)

// Has reports whether any of want are present.
func (t Traits) Has(want Traits) bool { return t&want != 0 }

// Signatures lists the formats whose marks r bears, the likeliest first.
func Signatures(r io.ReaderAt) (found []Signature) {
	for _, format := range volumeFormats {
		if offset, ok := format.matches(r); ok {
			found = append(found, Signature{format.name, offset, format.traits})
		}
	}
	return found
}

// Name names the file system or volume format that r holds, or returns "".
func Name(r io.ReaderAt) string {
	if found := Signatures(r); len(found) > 0 {
		return found[0].Name
	}
	return ""
}

// read returns nil unless all the bytes are there.
func read(r io.ReaderAt, offset int64, length int) []byte {
	if offset < 0 {
		return nil
	}
	data := make([]byte, length)
	if n, _ := r.ReadAt(data, offset); n < length {
		return nil
	}
	return data
}

// A matcher finds a format's signature.
type matcher func(r io.ReaderAt) (offset int64, ok bool)

func (m matcher) in(r io.ReaderAt) bool {
	_, ok := m(r)
	return ok
}

// at matches a magic string at any one of the offsets.
func at(magic string, offsets ...int64) matcher {
	return func(r io.ReaderAt) (int64, bool) {
		for _, offset := range offsets {
			if string(read(r, offset, len(magic))) == magic {
				return offset, true
			}
		}
		return 0, false
	}
}

// word matches a 32-bit number in either byte order.
func word(magic uint32, offsets ...int64) matcher {
	return anyOf(at(string(le.AppendUint32(nil, magic)), offsets...), at(string(be.AppendUint32(nil, magic)), offsets...))
}

func anyOf(matchers ...matcher) matcher {
	return func(r io.ReaderAt) (int64, bool) {
		for _, matches := range matchers {
			if offset, ok := matches(r); ok {
				return offset, true
			}
		}
		return 0, false
	}
}

// both gives the offset of the first.
func both(first, second matcher) matcher {
	return func(r io.ReaderAt) (int64, bool) {
		offset, ok := first(r)
		return offset, ok && second.in(r)
	}
}
