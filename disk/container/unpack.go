package container

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"runtime"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// maxLayers admits an .img.xz in a zip.
const maxLayers = 2

// unpacker turns one packed file into the bytes of a disk.
type unpacker struct {
	ctx     context.Context
	source  disk.Device
	options Options
	// verbatim takes off only the first layer, whatever that holds.
	verbatim bool
	// put takes all that is not zero, from any goroutine. Its errors are passed on as they are.
	put func(p []byte, off int64) error

	mu       sync.Mutex // guards consumed, and serialises Options.Progress
	consumed int64
}

// unpack returns the disk's size.
func (u *unpacker) unpack(format Format) (size int64, err error) {
	u.options.MaxSize = cmp.Or(u.options.MaxSize, DefaultMaxSize)
	size, err = u.unpackLayers(format)
	if err = unclassified(err); err == nil && size == 0 {
		err = disk.ErrEmpty
	}
	return size, cmp.Or(u.ctx.Err(), err)
}

func (u *unpacker) unpackLayers(format Format) (int64, error) {
	if statedSize(u, format) > u.options.MaxSize {
		return 0, ErrTooLarge
	}
	if blocks := format.readBlocks(u); blocks != nil {
		if size, err := u.unpackBlocks(blocks); !errors.Is(err, errUnpackInOrder) {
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
		case inner.seekable(), u.verbatim:
			return u.copy(u.ctx, stream, 0)
		case layer == maxLayers, inner.row().Decode == nil:
			return 0, nested(format, inner)
		}
		format = inner
	}
}

// statedSize is what a file's index says that it unpacks to, or zero.
func statedSize(file disk.Device, format Format) (size int64) {
	if read := format.row().ReadIndex; read != nil {
		if index := read(file); index != nil {
			for _, block := range index.Sizes() {
				size += block
			}
		}
	}
	return size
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
	return &UnsupportedError{"a " + string(inner) + " file packed with " + string(outer), remedy}
}

func (u *unpacker) openLayer(format Format, stream *bufio.Reader) (io.ReadCloser, error) {
	if !format.archive() {
		r, err := format.row().Decode(stream)
		return r, format.classify(err)
	}
	_, candidates, err := u.listMembers(format)
	if err != nil {
		return nil, err
	}
	member, err := chooser(u, u.options.Member).Only(candidates)
	switch {
	case err != nil:
		return nil, format.classify(err)
	case member.Size > uint64(u.options.MaxSize):
		return nil, ErrTooLarge
	}
	r, err := member.Open()
	return r, format.classify(err)
}

// listMembers returns all of an archive's members, and those that can be the image.
func (u *unpacker) listMembers(format Format) (all, candidates []driver.Member, err error) {
	if all, err = format.row().ListMembers(u); err == nil {
		candidates, err = chooser(u, u.options.Member).Candidates(all)
	}
	if !errors.Is(err, disk.ErrEmpty) {
		err = format.classify(err)
	}
	return all, candidates, err
}

// errUnpackInOrder gives up on unpacking blocks side by side, before any has been.
var errUnpackInOrder = errors.New("the blocks must be unpacked in order")

func (u *unpacker) unpackBlocks(blocks *blockFile) (int64, error) {
	if inner, err := blocks.innerFormat(u.ctx); err != nil || !inner.seekable() {
		return 0, cmp.Or(err, errUnpackInOrder)
	}
	group, ctx := errgroup.WithContext(u.ctx)
	group.SetLimit(blocks.workers())
	for chunk := 0; chunk < len(blocks.ends) && ctx.Err() == nil; chunk++ {
		group.Go(func() error {
			r := blocks.decode(ctx, chunk)
			defer r.Close()
			_, err := u.copy(ctx, r, blocks.start(chunk))
			return err
		})
	}
	return blocks.size(), group.Wait()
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
	n, err := classifiedSource{u.source}.ReadAt(p, off)
	if u.options.Progress != nil {
		u.mu.Lock()
		u.consumed = min(u.consumed+int64(n), u.Size())
		u.options.Progress(u.consumed, u.Size())
		u.mu.Unlock()
	}
	if u.ctx.Err() != nil {
		err = classifiedError{u.ctx.Err()}
	}
	return n, err
}
