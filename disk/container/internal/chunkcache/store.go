package chunkcache

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/imgnfs/imgnfs/disk/internal/filelock"
	"github.com/imgnfs/imgnfs/internal/hostfs"
	"github.com/imgnfs/imgnfs/internal/inflate"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// docs/internals/stored-formats.md describes a store's folder.
const (
	dataFile  = "data"
	marksFile = "marks"
	markSize  = 16
	// pieceSize is the grid on which data is hashed, and on which zeros stay holes.
	pieceSize = 64 << 10
	// chunkLocks is how many lock files the chunks share.
	chunkLocks     = 32
	lockPollPeriod = 5 * time.Millisecond
)

var pieces = sync.Pool{New: func() any { return new([2][pieceSize]byte) }}

// mark says what a chunk held when it had passed its format's checks.
type mark struct {
	// hash is a sum over the pieces that are not zero, and stored is their length.
	hash   uint64
	stored uint32
}

func (m *mark) add(piece []byte, off int64) {
	var state xxhash.Digest
	state.ResetWithSeed(uint64(off))
	_, _ = state.Write(piece)
	m.hash, m.stored = m.hash+state.Sum64(), m.stored+uint32(len(piece))
}

// encode ends with a checksum that depends on the chunk's number, and is never that of a hole.
func (m mark) encode(number int) []byte {
	raw := binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint64(nil, m.hash), m.stored)
	return binary.LittleEndian.AppendUint32(raw, crc32.Update(uint32(number), crc32.IEEETable, raw)|1)
}

func decodeMark(raw []byte, number int) (m mark, ok bool) {
	m = mark{binary.LittleEndian.Uint64(raw), binary.LittleEndian.Uint32(raw[8:])}
	return m, slices.Equal(m.encode(number), raw)
}

// span is a chunk's place on the disk.
type span struct {
	number     int
	start, end int64
}

func (s span) pieceEnd(off int64) int64 { return min(s.end, off&^(pieceSize-1)+pieceSize) }

// Store is a folder with a sparse copy of a disk, and a mark for each chunk that it has. Any number of
// processes may have it open.
//
// Nothing is flushed, and a crash may keep any part of what was written. So each process compares a chunk with its
// mark before it first uses it. A chunk is written only under its lock, and only if it does not match.
type Store struct {
	dir         string
	data, marks *os.File
	// checkSpace fails unless so many more bytes may be written.
	checkSpace func(bytes int64) error
}

// StoreError reports that a chunk could not be kept, or be read back.
type StoreError struct{ Err error }

func (e *StoreError) Error() string { return e.Err.Error() }

func (e *StoreError) Unwrap() error { return e.Err }

func storeError(err error) error {
	if err == nil {
		return nil
	}
	return &StoreError{err}
}

// OpenStore opens or makes the store of a disk in a folder that exists. The caller keeps others from opening or
// removing it meanwhile.
func OpenStore(dir string, size int64, checkSpace func(bytes int64) error) (_ *Store, err error) {
	s := &Store{dir: dir, checkSpace: checkSpace}
	if info, err := os.Stat(s.DataPath()); err != nil || info.Size() != size {
		if err := s.createData(size); err != nil {
			return nil, err
		}
	}
	if s.data, err = os.OpenFile(s.DataPath(), os.O_RDWR, 0); err != nil {
		return nil, err
	}
	if s.marks, err = os.OpenFile(filepath.Join(dir, marksFile), os.O_RDWR|os.O_CREATE, 0o600); err == nil {
		err = filelock.Lock(s.marks, filelock.Shared)
	}
	if err != nil {
		_ = s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Store) createData(size int64) error {
	folder, err := hostfs.OpenFolder(s.dir)
	if err != nil {
		return err
	}
	defer folder.Close()
	draft, err := folder.NewDraft(dataFile+".part", 0o600)
	if err != nil {
		return err
	}
	defer draft.Discard()
	if err := draft.File().Truncate(size); err != nil {
		return err
	}
	return draft.Publish(dataFile)
}

// DataPath names the copy.
func (s *Store) DataPath() string { return filepath.Join(s.dir, dataFile) }

// Close releases the store.
func (s *Store) Close() error { return errors.Join(s.data.Close(), s.marks.Close()) }

// Finish flushes the copy, so that it can stand without its marks. It fails if another has taken its name.
func (s *Store) Finish() error {
	own, err := s.data.Stat()
	if err != nil {
		return err
	}
	if named, err := os.Stat(s.DataPath()); err != nil || !os.SameFile(own, named) {
		return fs.ErrNotExist
	}
	return s.data.Sync()
}

// InUse reports whether any process has the store in a folder open.
func InUse(dir string) bool {
	marks, err := os.OpenFile(filepath.Join(dir, marksFile), os.O_RDWR, 0)
	if err != nil {
		return false
	}
	defer marks.Close()
	return errors.Is(filelock.Try(marks, filelock.Exclusive), filelock.ErrBusy)
}

// Stored is how many bytes of the marked chunks in a folder are not holes.
func Stored(dir string) (bytes int64) {
	marks, _ := os.ReadFile(filepath.Join(dir, marksFile))
	for number := range len(marks) / markSize {
		if m, ok := decodeMark(marks[number*markSize:][:markSize], number); ok {
			bytes += int64(m.stored)
		}
	}
	return bytes
}

// nextData is where the copy's next run of data starts.
func (s *Store) nextData(off int64) int64 { return sparse.SeekData(s.data, off) }

// has reports whether a chunk is marked, and matches its mark.
func (s *Store) has(chunk span) bool {
	raw := make([]byte, markSize)
	if sparse.ReadFull(s.marks, raw, int64(chunk.number)*markSize) != nil {
		return false
	}
	want, marked := decodeMark(raw, chunk.number)
	if !marked {
		return false
	}
	buffers := pieces.Get().(*[2][pieceSize]byte)
	defer pieces.Put(buffers)
	var found mark
	for off := chunk.start; off < chunk.end; off = chunk.pieceEnd(off) {
		if off = max(off, s.nextData(off)&^(pieceSize-1)); off >= chunk.end {
			break
		}
		piece := buffers[0][:chunk.pieceEnd(off)-off]
		if sparse.ReadFull(s.data, piece, off) != nil {
			return false
		}
		if !sparse.IsZero(piece) {
			found.add(piece, off)
		}
	}
	return found == want
}

// lock waits for whoever is writing a chunk.
func (s *Store) lock(ctx context.Context, chunk span) (unlock func(), err error) {
	file, err := os.OpenFile(filepath.Join(s.dir, fmt.Sprintf("lock-%d", chunk.number%chunkLocks)), os.O_RDWR|os.O_CREATE, 0o600)
	if errors.Is(err, fs.ErrNotExist) {
		// The folder was deleted by hand, and the open files still serve.
		return func() {}, nil
	} else if err != nil {
		return nil, storeError(err)
	}
	for err = filelock.Try(file, filelock.Exclusive); errors.Is(err, filelock.ErrBusy) && ctx.Err() == nil; {
		time.Sleep(lockPollPeriod)
		err = filelock.Try(file, filelock.Exclusive)
	}
	if err != nil {
		_ = file.Close()
		return nil, storeError(err)
	}
	return func() { _ = file.Close() }, nil
}

// write stores a chunk, and marks it once its decoder has come to a sound end.
func (s *Store) write(chunk span, decoder io.Reader) error {
	buffers := pieces.Get().(*[2][pieceSize]byte)
	defer pieces.Put(buffers)
	// An attempt that failed may have left data where zeros belong.
	firstLeftover := s.nextData(chunk.start)
	var m mark
	for off := chunk.start; off < chunk.end; off = chunk.pieceEnd(off) {
		length := chunk.pieceEnd(off) - off
		piece, old := buffers[0][:length], buffers[1][:length]
		if _, err := io.ReadFull(decoder, piece); err != nil {
			return err
		}
		if !sparse.IsZero(piece) {
			m.add(piece, off)
		} else if off+length <= firstLeftover || sparse.ReadFull(s.data, old, off) == nil && sparse.IsZero(old) {
			continue
		}
		if err := s.checkSpace(length); err != nil {
			return storeError(err)
		}
		if _, err := s.data.WriteAt(piece, off); err != nil {
			return storeError(err)
		}
	}
	if err := inflate.Exactly(nil, decoder); err != nil {
		return err
	}
	_, err := s.marks.WriteAt(m.encode(chunk.number), int64(chunk.number)*markSize)
	return storeError(err)
}
