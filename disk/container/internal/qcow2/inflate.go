package qcow2

import (
	"bytes"
	"io"
	"sync"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/zstd"

	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// clusterDecoders are pools of functions that start a decoder afresh.
var clusterDecoders = [...]sync.Pool{
	compressionDeflate: {New: func() any {
		decoder := flate.NewReader(nil)
		return restarter(func(packed io.Reader) (io.Reader, error) { return decoder, decoder.(flate.Resetter).Reset(packed, nil) })
	}},
	compressionZstd: {New: func() any {
		// With a concurrency of one it has no goroutines to stop, and these options cannot fail.
		decoder, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(4<<maxClusterBits))
		return restarter(func(packed io.Reader) (io.Reader, error) { return decoder, decoder.Reset(packed) })
	}},
}

type restarter func(packed io.Reader) (io.Reader, error)

// readCompressed caches only clusters that are read in parts, so that a long read evicts nothing.
func (q *image) readCompressed(p []byte, off int64, entry tableEntry) error {
	if int64(len(p)) == q.clusterSize {
		return q.inflate(p, entry)
	}
	// An offset past the file's end is for inflate to report.
	offset, _ := entry.compressedRange(q.header.ClusterBits)
	cluster, err := q.file.Cached.Decompressed(min(offset, q.file.Size()), int(q.clusterSize), func(cluster []byte) error { return q.inflate(cluster, entry) })
	if err == nil {
		copy(p, cluster[off%q.clusterSize:])
	}
	return err
}

func (q *image) inflate(cluster []byte, entry tableEntry) error {
	offset, length := entry.compressedRange(q.header.ClusterBits)
	packed := make([]byte, max(1, min(length, q.file.Size()-offset)))
	if err := q.file.ReadFull(packed, offset); err != nil {
		return err
	}
	pool := &clusterDecoders[q.header.CompressionType]
	restart := pool.Get().(restarter)
	defer pool.Put(restart)
	decoder, err := restart(bytes.NewReader(packed))
	if err == nil {
		_, err = io.ReadFull(decoder, cluster)
	}
	if err != nil {
		return driver.Damaged("the compressed cluster at %d: %w", offset, err)
	}
	return nil
}
