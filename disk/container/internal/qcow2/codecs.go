package qcow2

import (
	"io"

	"github.com/klauspost/compress/zstd"

	"github.com/imgnfs/imgnfs/disk/container/internal/blockmap"
)

var codecs = [...]*blockmap.Codec{
	compressionDeflate: blockmap.Deflate,
	compressionZstd: {New: func() blockmap.Restarter {
		// With a concurrency of one it has no goroutines to stop, and these options cannot fail.
		decoder, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(4<<maxClusterBits))
		return func(packed io.Reader) (io.Reader, error) { return decoder, decoder.Reset(packed) }
	}},
}
