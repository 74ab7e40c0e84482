package disk

import (
	"fmt"

	"github.com/imgnfs/imgnfs/internal/copyup"
)

// Prepare does all that could fail with [ErrUnavailable], while [Tx.Rollback] is still possible. From
// [Tx.Publish] on, such a failure would end the journal. It also fails if a read of the transaction's did, which
// the engine may have worked around as it would for damage.
func (t *Tx) Prepare() error {
	region := t.journal.region
	if region.UnavailableReads() != t.unavailableReads {
		return fmt.Errorf("%w: a part of the disk could not be read for the change", ErrUnavailable)
	}
	medium, ok := region.device.(copyup.Layer)
	if !ok {
		return nil
	}
	for off, b := range t.blocks {
		if err := medium.CopyUp(region.start+off, int64(len(b.after))); err != nil {
			return err
		}
	}
	for _, w := range t.writes {
		if err := t.prepareWrite(w); err != nil {
			return err
		}
	}
	return nil
}

func (t *Tx) prepareWrite(w dataWrite) error {
	region := t.journal.region
	medium, ok := region.device.(copyup.Layer)
	for done := int64(0); ok && done < w.Length; done += int64(len(w.piece(done))) {
		if err := medium.CopyUpEdges(region.start+w.Offset+done, int64(len(w.piece(done)))); err != nil {
			return err
		}
	}
	return nil
}
