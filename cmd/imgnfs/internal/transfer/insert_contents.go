package transfer

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"syscall"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/hostfs"
	"github.com/imgnfs/imgnfs/volume"
)

// holeStep is how much of a hole is passed at once. FAT has to write it, and may be interrupted in between.
const holeStep = 64 << 20

// hostFile is an open source.
type hostFile struct {
	*os.File
	info fs.FileInfo
}

// openSource asks not to block, which spares package os several calls for each file. A lease refuses that.
func openSource(path string) (*os.File, error) {
	if file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0); err == nil {
		return file, nil
	}
	return os.Open(path)
}

// checkFits refuses a large file at once, if that would fail only after all the volume's space was written.
func (f hostFile) checkFits(x *adapter.Export) error {
	size := f.info.Size()
	if size <= chunkSize {
		return nil
	}
	if size > x.Info().MaxFileSize {
		return volume.ErrTooBig
	}
	usage, err := x.Usage()
	if err != nil || size <= usage.FreeBytes {
		return err
	}
	for at, room := int64(0), usage.FreeBytes; at < size; {
		start, end := hostfs.NextRun(f.File, f.info, at)
		at = min(end, size)
		if room -= at - start; room < 0 {
			return volume.ErrNoSpace
		}
	}
	return nil
}

// contents reads a file to its end, counts that, and stops with the context.
func (n *inserter) contents(ctx context.Context, f hostFile) volume.Contents {
	counted := n.progress.Bytes
	return func(yield func(volume.Piece, error) bool) {
		n.progress.Bytes = counted
		for at, start, end, last := int64(0), int64(0), int64(0), false; !last; {
			if at == end {
				start, end = hostfs.NextRun(f.File, f.info, at)
			}
			piece, err := volume.Piece{Hole: min(max(start-at, 0), holeStep)}, ctx.Err()
			if from := at + piece.Hole; from >= start && err == nil {
				var count int
				count, err = f.ReadAt(n.buffer[:min(end-from, chunkSize)], from)
				if piece.Data, last = n.buffer[:count], errors.Is(err, io.EOF); last {
					err = nil
				}
			}
			if !yield(piece, err) {
				return
			}
			length := piece.Hole + int64(len(piece.Data))
			at += length
			n.advance(0, length)
		}
	}
}
