package container

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"runtime"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/disk/container/internal/xz"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

const (
	// maxLayers admits an .img.xz in a zip.
	maxLayers  = 2
	maxWorkers = 8
)

// unpacker turns one packed file into the bytes of a disk.
type unpacker struct {
	ctx     context.Context
	source  disk.Device
	options Options
	// put takes all that is not zero, from any goroutine. Its errors are passed on as they are.
	put func(p []byte, off int64) error

	mu       sync.Mutex // guards consumed, and serialises Options.Progress
	consumed int64
}

// unpack returns the disk's size.
func (u *unpacker) unpack(format Format) (size int64, err error) {
	u.options.MaxSize = cmp.Or(u.options.MaxSize, DefaultMaxSize)
	size, err = u.unpackLayers(format)
	if classified, ok := errors.AsType[classifiedError](err); ok {
		err = classified.error
	}
	if err == nil && size == 0 {
		err = disk.ErrEmpty
	}
	return size, cmp.Or(u.ctx.Err(), err)
}

func (u *unpacker) unpackLayers(format Format) (int64, error) {
	index := u.indexOf(format)
	if index != nil && index.Size > u.options.MaxSize {
		return 0, ErrTooLarge
	}
	if index != nil && len(index.Blocks) > 1 {
		if size, err := u.unpackBlocks(index); !errors.Is(err, errUnpackInOrder) {
			return size, err
		}
		// Else two sets of windows would be held at once.
		runtime.GC()
	}
	stream := driver.Buffered(io.NewSectionReader(u, 0, u.Size()))
	for layer := 1; ; layer++ {
		r, err := u.openLayer(format, stream)
		if err != nil {
			return 0, err
		}
		defer r.Close()
		stream = format.classified(r)
		inner, err := formatOfStream(stream)
		switch {
		case err != nil:
			return 0, err
		case inner.readInPlace():
			return u.copy(u.ctx, stream, 0)
		case layer == maxLayers, inner.row().Decode == nil:
			return 0, nested(format, inner)
		}
		format = inner
	}
}

func (u *unpacker) indexOf(format Format) *xz.Index {
	if format != XZ {
		return nil
	}
	return xz.ReadIndex(u)
}

func formatOfStream(stream *bufio.Reader) (Format, error) {
	head, err := stream.Peek(driver.HeadSize)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return formatOfHead(head), err
}

func nested(outer, inner Format) error {
	remedy := outer.remedy() + ", then " + inner.remedy()
	if inner == tar && !outer.archive() {
		remedy = inner.remedy()
	}
	return &UnsupportedError{"a " + string(inner) + " file packed with " + string(outer), remedy}
}

func (u *unpacker) openLayer(format Format, stream *bufio.Reader) (io.ReadCloser, error) {
	if !format.archive() {
		r, err := format.row().Decode(stream)
		return r, format.classify(err)
	}
	archive := driver.Archive{Device: u, Wanted: u.options.Member, Sniff: sniff}
	for _, r := range table {
		archive.Extensions = append(archive.Extensions, r.Extensions...)
	}
	member, err := format.row().FindMember(archive)
	switch {
	case errors.Is(err, disk.ErrEmpty):
		return nil, err
	case err != nil:
		return nil, format.classify(err)
	case member.Size > uint64(u.options.MaxSize):
		return nil, ErrTooLarge
	}
	r, err := member.Open()
	return r, format.classify(err)
}

func sniff(head []byte) driver.Content {
	switch format := formatOfHead(head); {
	case format == Raw:
		return driver.Unrecognised
	case format.readInPlace():
		return driver.DiskImage
	}
	return driver.OtherFormat
}

// errUnpackInOrder gives up on unpacking blocks side by side. Whatever they wrote is written again.
var errUnpackInOrder = errors.New("the blocks must be unpacked in order")

func (u *unpacker) unpackBlocks(index *xz.Index) (int64, error) {
	workers := index.Workers(min(runtime.GOMAXPROCS(0), maxWorkers))
	if workers == 1 || index.Blocks[0].Size < driver.HeadSize {
		return 0, errUnpackInOrder
	}
	group, ctx := errgroup.WithContext(u.ctx)
	var taken atomic.Int64
	for range workers {
		group.Go(func() error {
			decoder, err := index.NewBlockDecoder(workers)
			for i := taken.Add(1) - 1; err == nil && i < int64(len(index.Blocks)); i = taken.Add(1) - 1 {
				err = u.unpackBlock(ctx, decoder, index.Blocks[i])
			}
			return err
		})
	}
	err := group.Wait()
	if _, limited := errors.AsType[*UnsupportedError](err); limited {
		return 0, errUnpackInOrder
	}
	return index.Size, err
}

func (u *unpacker) unpackBlock(ctx context.Context, decoder *xz.BlockDecoder, b xz.Block) error {
	r, err := decoder.Decode(b)
	if err != nil {
		return XZ.classify(err)
	}
	stream := XZ.classified(r)
	if b.Offset == 0 {
		if inner, err := formatOfStream(stream); err != nil || !inner.readInPlace() {
			return cmp.Or(err, errUnpackInOrder)
		}
	}
	_, err = u.copy(ctx, stream, b.Offset)
	return err
}

// copy puts a stream at its place on the disk.
func (u *unpacker) copy(ctx context.Context, stream io.Reader, at int64) (int64, error) {
	put := func(p []byte, off int64) error { return u.put(p, at+off) }
	return sparse.Copy(put, &limitedReader{ctx, stream, u.options.MaxSize - at})
}

// limitedReader stops a stream at a limit or with a context, also while it yields only zeros.
type limitedReader struct {
	ctx       context.Context
	stream    io.Reader
	remaining int64
}

func (b *limitedReader) Read(p []byte) (int, error) {
	n, err := b.stream.Read(p)
	if b.remaining -= int64(n); b.remaining < 0 {
		return 0, ErrTooLarge
	}
	return n, cmp.Or(b.ctx.Err(), err)
}

// Size is that of the packed file.
func (u *unpacker) Size() int64 { return u.source.Size() }

// ReadAt reads the packed file, reports progress, and keeps failed I/O from passing for damage.
func (u *unpacker) ReadAt(p []byte, off int64) (int, error) {
	n, err := u.source.ReadAt(p, off)
	if u.options.Progress != nil {
		u.mu.Lock()
		u.consumed = min(u.consumed+int64(n), u.Size())
		u.options.Progress(u.consumed, u.Size())
		u.mu.Unlock()
	}
	if err = cmp.Or(u.ctx.Err(), err); err != nil && !errors.Is(err, io.EOF) {
		err = classifiedError{err}
	}
	return n, err
}
