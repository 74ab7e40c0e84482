package disk

import (
	"slices"

	"github.com/imgnfs/imgnfs/internal/hostfs"
)

// A volume that is whole matters more than its receipts, so a full host only puts off their saving.

// maxDeferredReceipts bounds those that wait in memory.
const maxDeferredReceipts = 1 << 16

func (j *Journal) saveReceipts() error {
	r := &j.receipts
	err := r.save()
	if !hostfs.IsFull(err) {
		return err
	}
	j.warnOfFullHost(err)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.unsaved = slices.Delete(r.unsaved, 0, max(0, len(r.unsaved)-maxDeferredReceipts))
	return nil
}

// deferTable returns the cause for which a draft was not written, unless the table can wait.
func (j *Journal) deferTable(cause error) error {
	if !hostfs.IsFull(cause) || !j.tableIsOnlyForReceipts() {
		return cause
	}
	_ = j.options.State.Remove(j.fileName(draftSuffix))
	j.tableDeferred = true
	j.warnOfFullHost(cause)
	return nil
}

// tableIsOnlyForReceipts covers the stored table too, whose other notes would come back after a crash.
func (j *Journal) tableIsOnlyForReceipts() bool {
	for key := range j.notes {
		if key != ringNote {
			return false
		}
	}
	if j.options.Removable || !j.hasTable {
		return !j.options.Removable
	}
	stored, err := j.readTable(j.stateName(tableSuffix))
	return err == nil && stored.holdsOnlyRingNote()
}

func (j *Journal) warnOfFullHost(cause error) {
	if !j.warnedOfFullHost {
		j.warnedOfFullHost = true
		j.options.Logger.Warn("the host has no room for receipts, so a call that is repeated across a crash may run twice; make room", "cause", cause)
	}
}
