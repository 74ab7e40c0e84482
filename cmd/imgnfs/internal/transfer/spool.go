package transfer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

// spoolMemory is how much of a stream needs no temporary file.
const spoolMemory = 16 << 20

// Spool holds a whole stream, since a transaction may have to read its contents twice.
type Spool struct {
	data *io.SectionReader
	// file is nil if the stream is in memory, or is a file itself.
	file *os.File
}

// NewSpool reads a stream to its end. If the context ends first, it leaves the read waiting.
func NewSpool(ctx context.Context, stream io.Reader) (*Spool, error) {
	if file, ok := stream.(*os.File); ok {
		// Files in /proc have contents and no size.
		info, err := file.Stat()
		if at, unknown := file.Seek(0, io.SeekCurrent); err == nil && unknown == nil && info.Mode().IsRegular() && info.Size()-at > spoolMemory {
			return &Spool{data: io.NewSectionReader(file, at, info.Size()-at)}, nil
		}
	}
	s, done := new(Spool), make(chan error, 1)
	go func() { done <- s.fill(stream) }()
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case err := <-done:
		if err != nil {
			_ = s.Close()
			return nil, err
		}
		return s, nil
	}
}

func (s *Spool) fill(stream io.Reader) error {
	head, err := io.ReadAll(io.LimitReader(stream, spoolMemory))
	if s.data = io.NewSectionReader(bytes.NewReader(head), 0, int64(len(head))); err != nil || len(head) < spoolMemory {
		return err
	}
	var size int64
	if s.file, err = os.CreateTemp("", "imgnfs-input"); err == nil {
		// Where an open file can lose its name, not even a kill leaves it behind.
		_ = os.Remove(s.file.Name())
		size, err = io.Copy(s.file, io.MultiReader(s.data, stream))
	}
	if err != nil {
		return fmt.Errorf("keeping it in a temporary file: %w; set TMPDIR to a folder with room", cause(err))
	}
	s.data = io.NewSectionReader(s.file, 0, size)
	return nil
}

// Close removes the temporary file.
func (s *Spool) Close() error {
	if s.file == nil {
		return nil
	}
	defer os.Remove(s.file.Name()) //nolint:errcheck // Only on Windows is it still there.
	return s.file.Close()
}

// Insert makes the stream the contents of a file, as [Insertion] does: whole or not at all.
func (s *Spool) Insert(ctx context.Context, tree *adapter.Filesystem, target string) error {
	if err := s.insert(ctx, tree, target); err != nil {
		return &fs.PathError{Op: "copy into", Path: target, Err: cause(err)}
	}
	return nil
}

func (s *Spool) insert(ctx context.Context, tree *adapter.Filesystem, target string) error {
	above, name := path.Split(target)
	info, err := tree.Stat(above)
	if err != nil {
		return err
	}
	if info, err := tree.Stat(target); err == nil && info.IsDir() {
		return errors.New("it is a directory, and standard input has no name; add one for the file")
	}
	dir, caller := info.(adapter.FileInfo).Node(), new(adapter.Caller)
	switch existing, missing := dir.Lookup(caller, name); {
	case missing != nil && !errors.Is(missing, volume.ErrNotExist):
		return missing
	case existing.Attr.Type == volume.Regular:
		_, err = existing.Refill(caller, s.contents(ctx), volume.Settings{})
	default:
		_, err = dir.Put(caller, name, adapter.WholeNode{Creation: adapter.Creation{Type: volume.Regular, Umask: 0o022}, Contents: s.contents(ctx)})
	}
	if errors.Is(err, volume.ErrInvalid) {
		return errors.New("this file system does not allow that name")
	}
	return err
}

func (s *Spool) contents(ctx context.Context) volume.Contents {
	buffer := make([]byte, min(chunkSize, s.data.Size()))
	return func(yield func(volume.Piece, error) bool) {
		if ctx.Err() != nil {
			// The signal may have ended the stream's writer too, so even an empty stream is not to be trusted.
			yield(volume.Piece{}, ctx.Err())
			return
		}
		for at := int64(0); at < s.data.Size(); at += chunkSize {
			piece := buffer[:min(chunkSize, s.data.Size()-at)]
			_, err := io.ReadFull(io.NewSectionReader(s.data, at, chunkSize), piece)
			if err == nil {
				err = ctx.Err()
			}
			if !yield(volume.Piece{Data: piece}, err) || err != nil {
				return
			}
		}
	}
}
