// Package card follows the cards that come and go in a reader, and keeps one card's I/O from the next.
package card

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/blockdev"
)

// ErrRemoved means that a card has been pulled, swapped or overwritten by another program.
var ErrRemoved = errors.New("the card was removed or replaced")

const (
	// sentinelSize covers a boot sector, FAT32's free count and ext's superblock.
	sentinelSize = 4096
	maxSentinels = 16
	// lastWriteSize is how much of the last write is compared. Metadata comes in pages, of which any one sector may
	// be all that has changed.
	lastWriteSize = sentinelSize
	// Comparing sentinels may take one part in compareBackoffFactor of a writer's time, but is never
	// put off for longer than maxCompareInterval. No hand swaps a card that fast.
	compareBackoffFactor = 10
	maxCompareInterval   = 50 * time.Millisecond
)

// sentinel is a place whose contents are known.
type sentinel struct {
	offset int64
	want   []byte
}

func (s sentinel) span() disk.Range { return disk.Range{Offset: s.offset, Length: int64(len(s.want))} }

// directIO reaches a card past the host's cache, which could hand a delayed write to the next card.
type directIO interface {
	blockdev.ReaderWriterAt
	io.Closer
	mediaState() (mediaState, error)
	readAhead(off, length int64)
}

// Card is a [disk.Medium] that may be swapped at any time. Once that is noticed, all its I/O fails with
// [ErrRemoved], so nothing that was meant for it reaches its successor.
//
// The host is asked about media changes around each read and write. Not every reader reports them, so
// a write also first compares the watched places, and the start of the last write, with the card.
type Card struct {
	file       *disk.File
	direct     directIO
	path       string
	node       fs.FileInfo
	mediaState mediaState

	removal sync.Once
	removed chan struct{}

	mu          sync.Mutex // guards all below, and is held through each write
	sentinels   []sentinel
	lastWrite   sentinel
	nextCompare time.Time
}

// Size is the length in bytes.
func (c *Card) Size() int64 { return c.file.Size() }

// SectorSize is as for a [disk.File].
func (c *Card) SectorSize() int { return c.file.SectorSize() }

// WriteProtected reports whether the card refuses writes.
func (c *Card) WriteProtected() bool { return c.mediaState.writeProtected }

// Serial tells the card from copies of it. It is empty if the reader does not tell, as on USB.
func (c *Card) Serial() string { return serialOf(c.node, c.mediaState) }

// Live is as for a [disk.File].
func (c *Card) Live() bool { return c.file.Live() }

// Removed is closed once the card is known to be gone.
func (c *Card) Removed() <-chan struct{} { return c.removed }

func (c *Card) markRemoved() error {
	c.removal.Do(func() { close(c.removed) })
	return ErrRemoved
}

func (c *Card) checkMediaChange() error {
	select {
	case <-c.removed:
		return ErrRemoved
	default:
	}
	if now, err := c.direct.mediaState(); err != nil || now != c.mediaState || errors.Is(c.file.Check(), disk.ErrModified) {
		return c.markRemoved()
	}
	return nil
}

// Watch adds the start of a volume to the places that are compared. Its dirty flag tells a card that
// is being written from the image that it was flashed with.
func (c *Card) Watch(off int64) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.sentinels) == maxSentinels || off >= c.Size() || slices.ContainsFunc(c.sentinels, func(s sentinel) bool { return s.offset == off }) {
		return nil
	}
	s := sentinel{off, make([]byte, min(sentinelSize, c.Size()-off))}
	if _, err := c.direct.ReadAt(s.want, off); err != nil {
		return err
	}
	c.sentinels = append(c.sentinels, s)
	return c.checkMediaChange()
}

// Check fails with [ErrRemoved] if the card is gone, or if its path now leads elsewhere. In the second
// case the card can still be written, so that it can be left whole.
func (c *Card) Check() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.compare(); err != nil {
		return err
	}
	if node, err := os.Stat(c.path); c.node != nil && (err != nil || !os.SameFile(node, c.node)) {
		return ErrRemoved
	}
	return nil
}

func (c *Card) compare() error {
	start := time.Now()
	var buffer [sentinelSize]byte
	for _, s := range append(slices.Clip(c.sentinels), c.lastWrite) {
		if s.want == nil {
			continue
		}
		got := buffer[:len(s.want)]
		if _, err := c.direct.ReadAt(got, s.offset); err != nil || !bytes.Equal(got, s.want) {
			return c.markRemoved()
		}
	}
	c.nextCompare = start.Add(min(time.Since(start)*compareBackoffFactor, maxCompareInterval))
	return c.checkMediaChange()
}

// ReadAt implements [io.ReaderAt].
func (c *Card) ReadAt(p []byte, off int64) (int, error) {
	n, err := c.file.ReadAt(p, off)
	if gone := c.checkMediaChange(); gone != nil {
		return 0, gone
	}
	return n, err
}

// ReadAhead has the host start to fetch a range that is likely to be read.
func (c *Card) ReadAhead(off, length int64) { c.direct.readAhead(off, length) }

// WriteAt implements [io.WriterAt].
func (c *Card) WriteAt(p []byte, off int64) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	check := c.checkMediaChange
	if time.Now().After(c.nextCompare) {
		check = c.compare
	}
	if err := check(); err != nil {
		return 0, err
	}
	n, err := c.direct.WriteAt(p, off)
	if err != nil {
		return n, c.explainFailure(err, disk.Range{Offset: off, Length: int64(len(p))})
	}
	for _, s := range c.sentinels {
		if from := max(off, s.offset); from < min(off+int64(n), s.span().End()) {
			copy(s.want[from-s.offset:], p[from-off:])
		}
	}
	c.lastWrite = sentinel{off, append(c.lastWrite.want[:0], p[:min(n, lastWriteSize)]...)}
	return n, nil
}

// explainFailure tells a card that is worn out from one that is gone.
func (c *Card) explainFailure(err error, unknown disk.Range) error {
	c.lastWrite = sentinel{}
	c.sentinels = slices.DeleteFunc(c.sentinels, func(s sentinel) bool {
		return s.offset < unknown.End() && unknown.Offset < s.span().End()
	})
	if gone := c.compare(); gone != nil {
		return gone
	}
	return err
}

// Flush makes all earlier writes durable.
func (c *Card) Flush() error {
	err := c.file.Flush()
	// The next card would have flushed just as well.
	if gone := c.checkMediaChange(); gone != nil {
		return gone
	}
	return err
}

// Close releases the card.
func (c *Card) Close() error {
	_ = c.markRemoved()
	return errors.Join(c.direct.Close(), c.file.Close())
}
