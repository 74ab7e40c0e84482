package container

import (
	"context"
	"errors"
	"io"
	"runtime"

	"golang.org/x/sync/semaphore"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/internal/capacity"
)

const (
	maxWorkers = 8
	// minChunkSize is part of the cache's format.
	minChunkSize = 1 << 20
)

// blockFile is a packed file whose blocks unpack by themselves.
type blockFile struct {
	format Format
	index  driver.Index
	sizes  []int64
	// A chunk is the fewest blocks in a row that have minChunkSize bytes, or all that are left. Each ends at an
	// offset in ends, before the block in nextBlocks.
	ends       []int64
	nextBlocks []int
	// windows has the decoders share the memory that one may use.
	windows *semaphore.Weighted
}

// readBlocks returns nil unless the file has an index of more than one chunk. The file's errors must be classified.
func (f Format) readBlocks(file disk.Device) *blockFile {
	if f.row().ReadIndex == nil {
		return nil
	}
	index := f.row().ReadIndex(file)
	if index == nil {
		return nil
	}
	b := &blockFile{format: f, index: index, sizes: index.Sizes(), windows: semaphore.NewWeighted(driver.MaxWindow)}
	var start, end int64
	for i, size := range b.sizes {
		// An empty block goes with the chunk before it, so that no chunk is empty.
		if end-start >= minChunkSize && size > 0 {
			b.ends, b.nextBlocks, start = append(b.ends, end), append(b.nextBlocks, i), end
		}
		end += size
	}
	if len(b.ends) == 0 {
		return nil
	}
	b.ends, b.nextBlocks = append(b.ends, end), append(b.nextBlocks, len(b.sizes))
	return b
}

func (b *blockFile) size() int64 { return b.ends[len(b.ends)-1] }

func (b *blockFile) start(chunk int) int64 {
	if chunk == 0 {
		return 0
	}
	return b.ends[chunk-1]
}

func (b *blockFile) largestChunk() (size int64) {
	for chunk, end := range b.ends {
		size = max(size, end-b.start(chunk))
	}
	return size
}

// workers is how many decoders of the first block's window can run at once.
func (b *blockFile) workers() int {
	return int(min(int64(runtime.GOMAXPROCS(0)), maxWorkers, max(1, capacity.Fit[int64](driver.MaxWindow)/max(1, b.index.Window(0)))))
}

// innerFormat is what the unpacked bytes start with.
func (b *blockFile) innerFormat(ctx context.Context) (Format, error) {
	r := b.decode(ctx, 0)
	defer r.Close()
	return formatOfStream(driver.Buffered(r))
}

// decode starts on a chunk. The reader's errors are classified.
func (b *blockFile) decode(ctx context.Context, chunk int) io.ReadCloser {
	r := &chunkReader{blockFile: b, ctx: ctx, end: b.nextBlocks[chunk]}
	if chunk > 0 {
		r.next = b.nextBlocks[chunk-1]
	}
	return r
}

// chunkReader holds each of a run of blocks to its size.
type chunkReader struct {
	*blockFile
	ctx       context.Context
	next, end int
	err       error

	// block is nil between two.
	block             io.ReadCloser
	window, remaining int64
}

var errBlockSize = errors.New("a block does not have the size that the index gives")

func (r *chunkReader) Read(p []byte) (n int, err error) {
	for n == 0 && r.err == nil && len(p) > 0 {
		switch {
		case r.ctx.Err() != nil:
			r.err = classifiedError{r.ctx.Err()}
		case r.block != nil:
			n, err = r.readBlock(p)
			r.err = r.format.classify(err)
		case r.next == r.end:
			r.err = io.EOF
		default:
			r.err = r.format.classify(r.openBlock())
		}
	}
	return n, r.err
}

func (r *chunkReader) openBlock() error {
	r.window, r.remaining = r.index.Window(r.next), r.sizes[r.next]
	if err := r.windows.Acquire(r.ctx, r.window); err != nil {
		return classifiedError{err}
	}
	block, err := r.index.Decode(r.next)
	if err != nil {
		r.windows.Release(r.window)
		return err
	}
	r.block, r.next = block, r.next+1
	return nil
}

func (r *chunkReader) readBlock(p []byte) (int, error) {
	n, err := r.block.Read(p)
	r.remaining -= int64(n)
	switch ended := err == io.EOF; { // Only the bare value is a sound end.
	case r.remaining < 0, ended && r.remaining > 0:
		return 0, errBlockSize
	case ended:
		return n, r.Close()
	}
	return n, err
}

// Close ends the present block.
func (r *chunkReader) Close() error {
	block := r.block
	if block == nil {
		return nil
	}
	r.block = nil
	defer r.windows.Release(r.window)
	return block.Close()
}
