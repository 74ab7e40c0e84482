package overlay

import (
	"fmt"
	"maps"
	"slices"

	"github.com/imgnfs/imgnfs/internal/sparse"
)

// maxRun is the most that one allocation takes, which bounds the pages that it can dirty.
const maxRun = 8 << 20

func (o *Overlay) checkWritable() error {
	if failure := o.failure.Load(); failure != nil {
		return *failure
	}
	if !o.writable {
		return ErrReadOnly
	}
	return nil
}

// WriteAt implements [io.WriterAt] within the base's size.
func (o *Overlay) WriteAt(p []byte, off int64) (done int, err error) {
	if off < 0 || off > o.Size()-int64(len(p)) {
		return 0, fmt.Errorf("%d bytes at offset %d are outside the disk", len(p), off)
	}
	for err = o.checkWritable(); err == nil && done < len(p); {
		var n int
		n, err = o.writeRun(p[done:], off+int64(done))
		done += n
	}
	return done, err
}

// writeRun writes a start of p, or nothing if another writer got there first.
func (o *Overlay) writeRun(p []byte, off int64) (int, error) {
	at, length, err := o.locate(off, min(len(p), maxRun))
	if err != nil {
		return 0, err
	}
	if at != 0 {
		return o.file.WriteAt(p[:length], at)
	}
	if o.tables.needsFlush() {
		if err := o.Flush(); err != nil {
			return 0, err
		}
	}
	o.allocating.Lock()
	defer o.allocating.Unlock()
	if at, length, err = o.locate(off, length); err != nil || at != 0 {
		return 0, err
	}
	cluster, within := off/clusterSize, int(off%clusterSize)
	clusters := p[:length-length%clusterSize]
	if within == 0 && len(clusters) > 0 {
		length = len(clusters)
	} else if clusters, err = o.copyUp(cluster); err == nil {
		length = copy(clusters[within:], p[:length])
	}
	if err == nil {
		err = o.allocate(cluster, clusters)
	}
	if err != nil {
		return 0, err
	}
	return length, nil
}

// copyUp reads a cluster of the base. The last one is padded.
func (o *Overlay) copyUp(cluster int64) ([]byte, error) {
	if o.scratch == nil {
		o.scratch = make([]byte, clusterSize)
	}
	present, _ := sparse.Clip(o.scratch, cluster*clusterSize, o.Size())
	clear(o.scratch[len(present):])
	return o.scratch, sparse.ReadFull(o.base, present, cluster*clusterSize)
}

// allocate gives slots to whole clusters that had none.
func (o *Overlay) allocate(first int64, clusters []byte) error {
	start, err := o.appendSlots(clusters)
	for i := int64(0); err == nil && i < int64(len(clusters)/clusterSize); i++ {
		var leaf slot
		if leaf, err = o.leafFor(first + i); err == nil {
			err = o.tables.set(leaf, (first+i)%tableEntries, start+slot(i))
		}
		if err == nil {
			o.clusters.Add(1)
		}
	}
	return err
}

func (o *Overlay) leafFor(cluster int64) (slot, error) {
	leaf, _, err := o.tables.find(cluster)
	if err != nil || leaf != absent {
		return leaf, err
	}
	if leaf, err = o.appendSlots(emptyTable(o.nextSlot)); err != nil {
		return absent, err
	}
	return leaf, o.tables.set(rootSlot, cluster/tableEntries, leaf)
}

func (o *Overlay) appendSlots(contents []byte) (slot, error) {
	start := o.nextSlot
	if _, err := o.file.WriteAt(contents, start.offset()); err != nil {
		return absent, err
	}
	o.nextSlot += slot(len(contents) / clusterSize)
	return start, nil
}

// Flush makes all earlier writes durable. It costs one flush of the file, and a second if any
// cluster was written for the first time.
func (o *Overlay) Flush() error {
	o.flushing.Lock()
	defer o.flushing.Unlock()
	err := o.checkWritable()
	if err != nil {
		return err
	}
	pages := o.tables.unflushed()
	// Whichever of the pages a power cut then keeps, each points only at what is durable.
	if err = o.file.Flush(); err == nil && len(pages) > 0 {
		err = o.storePages(pages)
	}
	if err != nil {
		o.failure.Store(&err)
		return err
	}
	o.tables.flushed(pages)
	return nil
}

func (o *Overlay) storePages(pages map[int64]*page) error {
	sector := make([]byte, sectorSize)
	for _, at := range slices.Sorted(maps.Keys(pages)) {
		pages[at].encode(sector, at)
		if _, err := o.file.WriteAt(sector, at); err != nil {
			return err
		}
	}
	return o.file.Flush()
}
