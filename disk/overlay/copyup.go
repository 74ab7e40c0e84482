package overlay

import "github.com/imgnfs/imgnfs/internal/sparse"

// CopyUp makes sure that the clusters which hold a range no longer depend on the base, and changes no content.
// A journal asks for it while a transaction can still be called off, since a remote base may be away later.
// Over a local base it does nothing.
func (o *Overlay) CopyUp(off, length int64) error {
	for at := off - off%clusterSize; o.baseMayBeAway && at < min(off+length, o.Size()); at += clusterSize {
		if err := o.copyUpCluster(at); err != nil {
			return err
		}
	}
	return nil
}

// CopyUpEdges is [Overlay.CopyUp] for the clusters that a write of the range would not replace whole.
func (o *Overlay) CopyUpEdges(off, length int64) error {
	if off%clusterSize != 0 {
		if err := o.CopyUp(off, 1); err != nil {
			return err
		}
	}
	if end := off + length; end%clusterSize != 0 {
		return o.CopyUp(end-1, 1)
	}
	return nil
}

func (o *Overlay) copyUpCluster(off int64) error {
	if at, _, err := o.locate(off, 1); err != nil || at != 0 {
		return err
	}
	// Not under the lock, for which a commit may be waiting.
	cluster := make([]byte, clusterSize)
	present, _ := sparse.Clip(cluster, off, o.Size())
	if err := sparse.ReadFull(o.base, present, off); err != nil {
		return err
	}
	if err := o.checkWritable(); err != nil {
		return err
	}
	if o.tables.needsFlush() {
		if err := o.Flush(); err != nil {
			return err
		}
	}
	o.allocating.Lock()
	defer o.allocating.Unlock()
	if at, _, err := o.locate(off, 1); err != nil || at != 0 {
		return err
	}
	return o.allocate(off/clusterSize, cluster)
}
