package ntfs

import (
	"fmt"
	"sync"

	"github.com/imgnfs/imgnfs/formats/ntfs/internal/codec"
)

// The bounds of a compression unit. Windows makes them of 16 clusters, and of at most 64 KiB.
const (
	minUnit = codec.LZNT1Chunk
	maxUnit = 1 << 20

	usualUnitShift            = 4
	maxCompressedClusterShift = 12
)

// inputs holds buffers for compressed bytes.
var inputs = sync.Pool{New: func() any { return new([]byte) }}

func borrowInput(size int64) *[]byte {
	buffer := inputs.Get().(*[]byte)
	if int64(cap(*buffer)) < size {
		*buffer = make([]byte, size)
	}
	*buffer = (*buffer)[:size]
	return buffer
}

// compressedBlock stands for size bytes. The cache knows it by where it starts on the disk, if it has such a place.
type compressedBlock struct {
	diskOffset int64
	hasPlace   bool
	size       int64
}

// readBlock copies part of a block. A block that is wanted whole is not
// cached, so that a large read leaves the metadata in the cache.
func (v *ntfsVolume) readBlock(p []byte, b compressedBlock, within int64, decompress func([]byte) error) error {
	if int64(len(p)) == b.size {
		return decompress(p)
	}
	var block []byte
	var err error
	if b.hasPlace {
		// Metadata has even keys, so a file whose runs are damaged cannot take its place.
		block, err = v.region.Decompressed(b.diskOffset|1, int(b.size), decompress)
	} else {
		block = make([]byte, b.size)
		err = decompress(block)
	}
	if err == nil {
		copy(p, block[within:])
	}
	return err
}

// storedInUnit counts the bytes of a compression unit that have clusters. Those come first, and a sparse run
// pads them if they are compressed.
func (s *stream) storedInUnit(start int64) (stored int64, isPadded bool, err error) {
	at, end := start, start+s.unit
	for i, _ := s.runAt(start); i < len(s.runs) && at < end; i++ {
		r := s.runs[i]
		switch {
		case r.start > at || isPadded && r.disk != sparseRun:
			return 0, false, s.owner.damaged(fmt.Sprintf("the compression unit at %d has a gap", start))
		case r.disk == sparseRun:
			isPadded = true
		default:
			stored += min(r.end, end) - at
		}
		at = r.end
	}
	return stored, isPadded, nil
}

// readCompressed fills p from within one compression unit.
func (s *stream) readCompressed(p []byte, off int64) error {
	start := off &^ (s.unit - 1)
	key, isStored := s.diskOffset(start)
	return s.v.readBlock(p, compressedBlock{key, isStored, s.unit}, off-start, func(out []byte) error {
		stored, isPadded, err := s.storedInUnit(start)
		if err != nil {
			return err
		}
		in := borrowInput(stored)
		defer inputs.Put(in)
		clusters := stream{v: s.v, owner: s.owner, size: start + stored, initialised: start + stored, runs: s.runs}
		if err := clusters.readAt(*in, start); err != nil {
			return err
		}
		valid := min(s.unit, s.initialised-start)
		// A last unit without padding is plain if it has room to be, and does not decode.
		mayBePlain := !isPadded && stored >= valid
		err = codec.LZNT1(out[:(valid+minUnit-1)&^(minUnit-1)], *in)
		if mayBePlain && (err != nil || !codec.StartsAsLZNT1(*in, int(valid))) {
			copy(out, *in)
		} else if err != nil {
			return s.owner.damaged(fmt.Sprintf("in the compression unit at %d, %v", start, err))
		}
		return nil
	})
}
