package squashfs

import (
	"errors"
	"fmt"
	"sync"

	"github.com/imgnfs/imgnfs/volume"
)

// trailerSize follows a block in the cache, which keeps only blocks of a size that is known beforehand.
// The trailer has the block's true length, and then its stored one.
const trailerSize = 8

var packedBuffers = sync.Pool{New: func() any { return new([]byte) }}

// readStored reads bytes that must lie within the volume.
func (v *fileSystem) readStored(p []byte, at int64) error {
	if at < 0 || at > int64(v.super.BytesUsed)-int64(len(p)) {
		return damagedBlock(at, "it lies outside the volume")
	}
	_, err := v.region.ReadAt(p, at)
	return err
}

// expand decodes a stored block, or copies one that is not compressed.
func (v *fileSystem) expand(into []byte, at, length int64, isRaw bool) (int, error) {
	if length == 0 || length > int64(max(v.super.BlockSize, metadataSize)) || isRaw && length > int64(len(into)) {
		return 0, damagedBlock(at, "its length is impossible")
	}
	if isRaw {
		return int(length), v.readStored(into[:length], at)
	}
	buffer := packedBuffers.Get().(*[]byte)
	defer packedBuffers.Put(buffer)
	if int64(cap(*buffer)) < length {
		*buffer = make([]byte, max(v.super.BlockSize, metadataSize))
	}
	packed := (*buffer)[:length]
	if err := v.readStored(packed, at); err != nil {
		return 0, err
	}
	n, err := v.decode(into, packed)
	if err != nil && !errors.As(err, new(*volume.UnsupportedError)) {
		err = damagedBlock(at, err.Error())
	}
	return n, err
}

// cached returns a block that expands to no more than a limit, and its stored length.
func (v *fileSystem) cached(at int64, limit int, fill func(into []byte) (n int, stored int64, err error)) ([]byte, int64, error) {
	if at < 0 || at >= int64(v.super.BytesUsed) {
		return nil, 0, damagedBlock(at, "it lies outside the volume")
	}
	data, err := v.region.Decompressed(at, limit+trailerSize, func(into []byte) error {
		n, stored, err := fill(into[:limit:limit])
		le.PutUint32(into[limit:], uint32(n))
		le.PutUint32(into[limit+4:], uint32(stored))
		return err
	})
	if err != nil {
		return nil, 0, err
	}
	return data[:le.Uint32(data[limit:])], int64(le.Uint32(data[limit+4:])), nil
}

// dataBlock returns a block of a file, or one of fragments.
func (v *fileSystem) dataBlock(at int64, word blockWord, limit int) ([]byte, error) {
	data, _, err := v.cached(at, limit, func(into []byte) (int, int64, error) {
		n, err := v.expand(into, at, word.length(), word&blockIsRaw != 0)
		return n, word.length(), err
	})
	return data, err
}

// metadataBlock also returns the block's stored length, which leads to the next.
func (v *fileSystem) metadataBlock(at int64) ([]byte, int64, error) {
	return v.cached(at, metadataSize, func(into []byte) (int, int64, error) {
		raw := make([]byte, metadataHeaderSize)
		if err := v.readStored(raw, at); err != nil {
			return 0, 0, err
		}
		header := metadataHeader(le.Uint16(raw))
		length := int64(header &^ metadataIsRaw)
		n, err := v.expand(into, at+metadataHeaderSize, length, header&metadataIsRaw != 0)
		if err == nil && n == 0 {
			err = damagedBlock(at, "it is empty")
		}
		return n, metadataHeaderSize + length, err
	})
}

func damagedBlock(at int64, problem string) error {
	return &volume.CorruptError{Structure: fmt.Sprint("the block at byte ", at), Problem: problem}
}
