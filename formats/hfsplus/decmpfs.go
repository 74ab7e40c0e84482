package hfsplus

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/imgnfs/imgnfs/internal/inflate"
	"github.com/imgnfs/imgnfs/internal/lzfse"
	"github.com/imgnfs/imgnfs/volume"
)

// A compressed file has an empty data fork, and an attribute with a little-endian header (Apple's decmpfs.h). The
// contents follow that header, or are in the resource fork in chunks.
const (
	decmpfsMagic      = "fpmc"
	decmpfsHeaderSize = 16
	chunkSize         = 64 << 10
	// maxPackedChunk leaves room for an encoder that made a chunk larger.
	maxPackedChunk = 2 * chunkSize
	// maxInlineSize is above what zlib can put into the 3,802 bytes of an attribute.
	maxInlineSize = 4 << 20
)

var (
	le           = binary.LittleEndian
	decmpfsName  = appendName(nil, "com.apple.decmpfs")
	errNoDecmpfs = &volume.CorruptError{Structure: "a compressed file", Problem: "it has no decmpfs attribute"}
)

type compressionType uint32

const (
	plainInAttribute  compressionType = 1
	zlibInAttribute   compressionType = 3
	zlibInFork        compressionType = 4
	lzvnInAttribute   compressionType = 7
	lzvnInFork        compressionType = 8
	storedInAttribute compressionType = 9
	storedInFork      compressionType = 10
	lzfseInAttribute  compressionType = 11
	lzfseInFork       compressionType = 12
)

type decmpfs struct {
	kind    compressionType
	size    int64
	payload []byte
	// offset is in the attributes file.
	offset int64
}

func (v *fileSystem) readDecmpfs(id cnid) (decmpfs, error) {
	value, offset, err := v.attribute(id, decmpfsName)
	if value == nil {
		return decmpfs{}, cmp.Or[error](err, errNoDecmpfs)
	}
	if len(value) < decmpfsHeaderSize || string(value[:4]) != decmpfsMagic || le.Uint32(value[4:]) == 0 {
		return decmpfs{}, damaged(id.String(), "its decmpfs attribute has no header")
	}
	return decmpfs{compressionType(le.Uint32(value[4:])), int64(le.Uint64(value[8:])), value[decmpfsHeaderSize:], offset}, nil
}

func (v *fileSystem) readCompressed(n *node, p []byte, off int64) error {
	switch n.compression {
	case plainInAttribute, zlibInAttribute, lzvnInAttribute, storedInAttribute, lzfseInAttribute:
		whole, err := v.expandAttribute(n)
		if err == nil {
			copy(p, whole[off:])
		}
		return err
	case zlibInFork, lzvnInFork, storedInFork, lzfseInFork:
		return v.readChunks(n, p, off)
	}
	return &volume.UnsupportedError{What: fmt.Sprintf("a file of decmpfs type %d", n.compression)}
}

func (v *fileSystem) expandAttribute(n *node) ([]byte, error) {
	if n.attr.Size > maxInlineSize {
		return nil, damaged(n.id().String(), "its attribute cannot hold %d bytes", n.attr.Size)
	}
	c, err := v.readDecmpfs(n.id())
	if err != nil {
		return nil, err
	}
	at, _, err := v.attributes.file.locate(c.offset)
	if err != nil {
		return nil, err
	}
	return v.region.Decompressed(at, int(n.attr.Size), func(into []byte) error { return n.expand(into, c.payload) })
}

// readChunks caches only chunks that are read in parts, so that a long read evicts nothing.
func (v *fileSystem) readChunks(n *node, p []byte, off int64) error {
	resources := v.forkOf(n, resourceFork)
	for len(p) > 0 {
		start, length, err := locateChunk(resources, n.compression, off/chunkSize)
		if err != nil {
			return err
		}
		if length <= 0 || length > maxPackedChunk {
			return damaged(n.id().String(), "a compressed chunk has %d bytes", length)
		}
		expand := func(into []byte) error {
			packed := make([]byte, length)
			if err := resources.read(packed, start); err != nil {
				return err
			}
			return n.expand(into, packed)
		}
		within := int(off % chunkSize)
		size := int(min(chunkSize, n.attr.Size-off+int64(within)))
		count := min(len(p), size-within)
		if count == size {
			err = expand(p[:size])
		} else {
			err = resources.copyExpanded(p[:count], start, size, within, expand)
		}
		if err != nil {
			return err
		}
		p, off = p[count:], off+int64(count)
	}
	return nil
}

func (f fork) copyExpanded(p []byte, start int64, size, within int, expand func([]byte) error) error {
	at, _, err := f.locate(start)
	if err != nil {
		return err
	}
	chunk, err := f.v.region.Decompressed(at, size, expand)
	if err == nil {
		copy(p, chunk[within:])
	}
	return err
}

// locateChunk reads the table at the fork's start. zlib's has offsets and lengths, and is in a classic resource
// behind that resource's length and a count. The others' has only offsets, and one more for the end.
func locateChunk(resources fork, kind compressionType, index int64) (start, length int64, err error) {
	var pair [8]byte
	if kind != zlibInFork {
		err = resources.read(pair[:], 4*index)
		start = int64(le.Uint32(pair[:]))
		return start, int64(le.Uint32(pair[4:])) - start, err
	}
	if err = resources.read(pair[:], 0); err != nil {
		return 0, 0, err
	}
	table := int64(be.Uint32(pair[:])) + 4
	err = resources.read(pair[:], table+4+8*index)
	return table + int64(le.Uint32(pair[:])), int64(le.Uint32(pair[4:])), err
}

// expand fills into exactly. What did not shrink is stored behind a byte with which no compressed stream starts.
func (n *node) expand(into, packed []byte) (err error) {
	const lzvnEnd, lzfseStart = 0x06, 'b'
	switch kind := n.compression; {
	case len(packed) == 0, kind == plainInAttribute:
		err = copyStored(into, packed)
	case (kind == zlibInAttribute || kind == zlibInFork) && packed[0]&0x0F != 0x0F:
		err = inflate.Zlib(into, packed)
	case (kind == lzvnInAttribute || kind == lzvnInFork) && packed[0] != lzvnEnd:
		err = lzfse.DecodeLZVN(into, packed)
	case (kind == lzfseInAttribute || kind == lzfseInFork) && packed[0] == lzfseStart:
		err = lzfse.Decode(into, packed)
	default:
		err = copyStored(into, packed[1:])
	}
	if err != nil {
		return damaged(n.id().String(), "its contents do not expand (%v)", err)
	}
	return nil
}

func copyStored(into, stored []byte) error {
	if len(stored) != len(into) {
		return errors.New("a stored chunk has the wrong length")
	}
	copy(into, stored)
	return nil
}
