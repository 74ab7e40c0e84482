// Package qcow2 reads QEMU's images, versions 2 and 3.
package qcow2

import (
	"encoding/binary"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// tablePage is how much of a table is read and cached at a time.
const tablePage = 4096

// image is the present state of a disk. Snapshots are not read.
type image struct {
	file   driver.File
	header header
	// tableSpan is how much of the disk one L2 table maps.
	clusterSize, entrySize, tableSpan int64

	// backing is nil if there is no backing file.
	backing disk.Device
}

type extentKind int

const (
	inherited extentKind = iota
	zeroed
	stored
	compressed
)

// extent is a run of the disk that is all of one kind.
type extent struct {
	kind   extentKind
	length int64
	// offset is where a stored run is in the file.
	offset int64
	entry  tableEntry
}

func (q *image) Size() int64 { return q.header.Size }

func (q *image) extended() bool { return q.header.IncompatibleFeatures&featureExtendedL2 != 0 }

// word reads the aligned eight bytes of a table at off.
func (q *image) word(off int64) (uint64, error) {
	if off > q.file.Size()-8 {
		return 0, driver.Damaged("a table lies past its end")
	}
	start := off &^ (tablePage - 1)
	page, err := q.file.Cached.Block(start, int(min(tablePage, q.file.Size()-start)))
	if err != nil {
		return 0, err
	}
	return binary.BigEndian.Uint64(page[off-start:]), nil
}

// locate returns the extent that starts at off.
func (q *image) locate(off int64) (extent, error) {
	word, err := q.word(q.header.L1TableOffset + off/q.tableSpan*8)
	table := tableEntry(word).offset()
	if err != nil || table == 0 {
		return extent{kind: inherited, length: q.tableSpan - off%q.tableSpan}, err
	}
	at := table + off%q.tableSpan/q.clusterSize*q.entrySize
	if word, err = q.word(at); err != nil {
		return extent{}, err
	}
	entry, within := tableEntry(word), off%q.clusterSize
	e := extent{length: q.clusterSize - within, offset: entry.offset() + within, entry: entry}
	isZero, isStored := entry&entryZero != 0, entry.offset() != 0
	if q.extended() && entry&entryCompressed == 0 {
		if word, err = q.word(at + 8); err != nil {
			return extent{}, err
		}
		bitmap, size := subclusterBitmap(word), q.clusterSize/subclusters
		isZero, isStored, e.length = bitmap.zero(within/size), bitmap.allocated(within/size), size-within%size
	}
	switch {
	case table%q.clusterSize != 0:
		return e, driver.Damaged("an L2 table at %d", table)
	case entry&entryCompressed != 0:
		e.kind = compressed
	case isStored && (entry.offset() == 0 || entry.offset()%q.clusterSize != 0):
		return e, driver.Damaged("a cluster at %d", entry.offset())
	case isZero:
		e.kind = zeroed
	case isStored:
		e.kind = stored
	}
	return e, nil
}

// locateRun joins extents, up to limit bytes, that one read can serve.
func (q *image) locateRun(off, limit int64) (extent, error) {
	run, err := q.locate(off)
	for err == nil && run.length < limit && run.kind != compressed {
		next, nextErr := q.locate(off + run.length)
		if nextErr != nil || next.kind != run.kind || run.kind == stored && next.offset != run.offset+run.length {
			break
		}
		run.length += next.length
	}
	run.length = min(run.length, limit)
	return run, err
}

func (q *image) ReadAt(p []byte, off int64) (int, error) {
	p, end := sparse.Clip(p, off, q.Size())
	for done := 0; done < len(p); {
		at := off + int64(done)
		run, err := q.locateRun(at, int64(len(p)-done))
		if err == nil {
			err = q.readRun(p[done:][:run.length], at, run)
		}
		if err != nil {
			return done, err
		}
		done += int(run.length)
	}
	return len(p), end
}

func (q *image) readRun(p []byte, off int64, run extent) error {
	switch {
	case run.kind == stored:
		return q.file.ReadFull(p, run.offset)
	case run.kind == compressed:
		return q.readCompressed(p, off, run.entry)
	case run.kind == inherited && q.backing != nil:
		// A backing file may be the smaller disk.
		present, _ := sparse.Clip(p, off, q.backing.Size())
		clear(p[len(present):])
		return sparse.ReadFull(q.backing, present, off)
	}
	clear(p)
	return nil
}

// NextData looks a bounded way ahead, since damaged tables could map a vast emptiness piece by piece.
func (q *image) NextData(off int64) int64 {
	const maxSteps = 1 << 16
	// The backing file is empty from off to here.
	var inheritedData int64
	for step := 0; step < maxSteps && off < q.Size(); step++ {
		e, err := q.locate(off)
		if err != nil || e.kind == stored || e.kind == compressed {
			break
		}
		if e.kind == inherited && q.backing != nil && off < q.backing.Size() {
			if inheritedData <= off {
				inheritedData = sparse.NextData(q.backing, off)
			}
			if inheritedData < min(off+e.length, q.backing.Size()) {
				return inheritedData
			}
		}
		off += e.length
	}
	return off
}
