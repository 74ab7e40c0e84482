package overlay

import (
	"encoding/hex"
	"errors"
	"io"
	"sync"
	"sync/atomic"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/filewatch"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// Overlay is a base with changes on top. It is safe for concurrent use. After a failed flush it
// refuses all further writes, because the host may have dropped earlier ones.
type Overlay struct {
	path     string
	file     disk.Medium
	closer   io.Closer
	watch    *filewatch.Watch
	base     disk.Device
	header   header
	writable bool
	tables   *tables
	clusters atomic.Int64
	// baseMayBeAway is set for a base that is fetched.
	baseMayBeAway bool

	allocating sync.Mutex // guards the two below, and keeps a cluster from being copied twice
	nextSlot   slot
	scratch    []byte

	flushing sync.Mutex
	failure  atomic.Pointer[error]
}

// Size is that of the base.
func (o *Overlay) Size() int64 { return o.header.Base.Size }

// ID tells this overlay, and copies of it, from any other. It is 16 hexadecimal digits.
func (o *Overlay) ID() string { return hex.EncodeToString(o.header.ID[:]) }

// Changed is how much of the disk the overlay holds, in whole clusters of 64 KiB.
func (o *Overlay) Changed() int64 { return o.clusters.Load() * clusterSize }

// ChecksWholeBase reports whether any change to the base would show, and not only one in the samples.
func (o *Overlay) ChecksWholeBase() bool { return o.header.Base.HasWhole }

// locate returns how many of the bytes from off, up to limit, lie together, and their offset in the
// file. That is zero if they are the base's.
func (o *Overlay) locate(off int64, limit int) (at int64, length int, err error) {
	_, first, err := o.tables.find(off / clusterSize)
	if err != nil {
		return 0, 0, err
	}
	length = clusterSize - int(off%clusterSize)
	for want := first; length < limit; length += clusterSize {
		if want != absent {
			want++
		}
		if _, next, err := o.tables.find((off + int64(length)) / clusterSize); err != nil || next != want {
			break
		}
	}
	if first != absent {
		at = first.offset() + off%clusterSize
	}
	return at, min(length, limit), nil
}

// ReadAt implements [io.ReaderAt].
func (o *Overlay) ReadAt(p []byte, off int64) (int, error) {
	p, end := sparse.Clip(p, off, o.Size())
	for done := 0; done < len(p); {
		at, length, err := o.locate(off+int64(done), len(p)-done)
		if err == nil && at == 0 {
			err = sparse.ReadFull(o.base, p[done:][:length], off+int64(done))
		} else if err == nil {
			err = sparse.ReadFull(o.file, p[done:][:length], at)
		}
		if err != nil {
			return done, err
		}
		done += length
	}
	return len(p), end
}

// Underlying says where the first of length bytes from off are stored: count of them, in source from at on. The count
// is zero if that is not known. [disk.Region.Lend] follows it down to the host's files.
func (o *Overlay) Underlying(off, length int64) (source io.ReaderAt, at, count int64) {
	if off < 0 || off >= o.Size() {
		return nil, 0, 0
	}
	switch at, length, err := o.locate(off, int(min(length, o.Size()-off, maxRun))); {
	case err != nil:
		return nil, 0, 0
	case at == 0:
		return o.base, off, int64(length)
	default:
		return o.file, at, int64(length)
	}
}

// NextData returns an offset from off on, such that all between the two is known to be zero.
func (o *Overlay) NextData(off int64) int64 {
	limit := sparse.NextData(o.base, off)
	for off < limit {
		leaf, data, err := o.tables.find(off / clusterSize)
		if err != nil || data != absent {
			return off
		}
		step := int64(clusterSize)
		if leaf == absent {
			step *= tableEntries
		}
		off += step - off%step
	}
	return limit
}

// Close flushes a writable overlay, and releases its file.
func (o *Overlay) Close() (err error) {
	if o.writable {
		err = o.Flush()
	}
	if o.closer != nil {
		err = errors.Join(err, o.closer.Close())
	}
	return err
}
