package ntfs

import (
	"fmt"
	"math"

	"github.com/imgnfs/imgnfs/formats/ntfs/internal/codec"
	"github.com/imgnfs/imgnfs/volume"
)

// wofStreamName names the stream that has a compacted file's chunks. The unnamed one has only the size.
const wofStreamName = "WofCompressedData"

// wofReparse is a WOF_EXTERNAL_INFO and the FILE_PROVIDER_EXTERNAL_INFO_V1 after it.
type wofReparse struct{ Version, Provider, ProviderVersion, Algorithm uint32 }

const (
	wofVersion      = 1
	wofWIMProvider  = 1
	wofFileProvider = 2
	// tableBatch is how many chunks one read of the table locates.
	tableBatch = 64
)

type wofAlgorithm struct {
	chunkSize  int64
	decompress func(out, in []byte) error
}

// wofAlgorithms are in the order of their numbers.
var wofAlgorithms = [...]wofAlgorithm{{4 << 10, codec.XPRESS}, {32 << 10, codec.LZX}, {8 << 10, codec.XPRESS}, {16 << 10, codec.XPRESS}}

// wofFile is the contents of a compacted file. Its stream is a table of where each chunk but the first starts,
// counted from the table's end, and then the chunks.
type wofFile struct {
	wofAlgorithm
	stored            *stream
	size              int64
	chunks, entrySize int64
}

func openWOF(header wofReparse, stored *stream, size int64) (*wofFile, error) {
	switch {
	case header.Provider == wofWIMProvider:
		return nil, unsupported(stored.owner, "a file that is kept in a WIM archive")
	case header.Version != wofVersion || header.Provider != wofFileProvider || header.ProviderVersion != wofVersion ||
		header.Algorithm >= uint32(len(wofAlgorithms)):
		return nil, unsupported(stored.owner, fmt.Sprintf("WOF provider %d with algorithm %d", header.Provider, header.Algorithm))
	case stored.err != nil:
		return nil, stored.err
	}
	w := &wofFile{wofAlgorithm: wofAlgorithms[header.Algorithm], stored: stored, size: size, entrySize: 4}
	if w.chunks = (size + w.chunkSize - 1) / w.chunkSize; size > math.MaxUint32 {
		w.entrySize = 8
	}
	if w.tableSize() > stored.size {
		return nil, stored.owner.damaged("its table of chunks is cut short")
	}
	return w, nil
}

func (w *wofFile) tableSize() int64 { return max(0, w.chunks-1) * w.entrySize }

func (w *wofFile) extentAt(off int64) (volume.Extent, error) {
	return volume.Extent{Kind: volume.Inline, Offset: off, Length: w.size - off}, nil
}

// locate fills bounds with where the chunks from first on start in the stream. The stream's end follows the last.
func (w *wofFile) locate(bounds []int64, first int64) error {
	from := max(first, 1)
	table := make([]byte, (first+int64(len(bounds))-from)*w.entrySize)
	if err := w.stored.readAt(table, (from-1)*w.entrySize); err != nil {
		return err
	}
	for i := range bounds {
		var start uint64
		switch chunk := first + int64(i); {
		case chunk == 0:
		case chunk == w.chunks:
			start = uint64(w.stored.size - w.tableSize())
		case w.entrySize == 4:
			start = uint64(le.Uint32(table[(chunk-from)*4:]))
		default:
			start = le.Uint64(table[(chunk-from)*8:])
		}
		bounds[i] = w.tableSize() + int64(min(start, maxBytes))
	}
	return nil
}

// readAt fills p from within the file.
func (w *wofFile) readAt(p []byte, off int64) error {
	var batch [tableBatch + 1]int64
	var bounds []int64
	for last := (off + int64(len(p)) - 1) / w.chunkSize; len(p) > 0; bounds = bounds[1:] {
		chunk, within := off/w.chunkSize, off%w.chunkSize
		if len(bounds) < 2 {
			bounds = batch[:min(last-chunk+1, tableBatch)+1]
			if err := w.locate(bounds, chunk); err != nil {
				return err
			}
		}
		part := p[:min(int64(len(p)), w.chunkSize-within)]
		if err := w.readChunk(part, chunk, within, bounds[0], bounds[1]); err != nil {
			return err
		}
		p, off = p[len(part):], off+int64(len(part))
	}
	return nil
}

func (w *wofFile) readChunk(p []byte, chunk, within, start, end int64) error {
	size := min(w.chunkSize, w.size-chunk*w.chunkSize)
	switch {
	case end <= start || end-start > size || end > w.stored.size:
		return w.stored.owner.damaged(fmt.Sprintf("chunk %d has an impossible place", chunk))
	case end-start == size:
		// A chunk that would not shrink is stored as it is.
		return w.stored.readAt(p, start+within)
	}
	// Chunks that LZNT1 has compressed again have no place of their own on the disk.
	key, isStored := w.stored.diskOffset(start)
	block := compressedBlock{key, isStored && w.stored.unit == 0, size}
	return w.stored.v.readBlock(p, block, within, func(out []byte) error {
		in := borrowInput(end - start)
		defer inputs.Put(in)
		if err := w.stored.readAt(*in, start); err != nil {
			return err
		}
		if err := w.decompress(out, *in); err != nil {
			return w.stored.owner.damaged(fmt.Sprintf("in chunk %d, %v", chunk, err))
		}
		return nil
	})
}
