package disk

import (
	"errors"
	"io/fs"
	"time"
)

// ExpireReceipts removes the file of a stopped journal's receipts once the last has expired, and the table
// if it was kept only for them. It returns how long to wait before the next call, or zero if none is needed.
// It changes the notes, so the writer must keep the region's readers out. [OpenJournal] does the same for every
// volume in a writable journal's folder.
func (j *Journal) ExpireReceipts() time.Duration {
	if !j.options.Writable || j.Started() || j.notes[ringNote] == "" {
		return 0
	}
	left := j.removeIfExpired(j.stateName(receiptsSuffix))
	if left == 0 {
		j.forgetReceipts()
	}
	return left
}

// sweepReceipts removes the files of receipts that are of no more use. Whatever fails is left for the next time.
func (j *Journal) sweepReceipts() {
	files, _ := j.list()
	for _, name := range files {
		switch {
		case name.suffix != receiptsSuffix, files.has(name, logSuffix):
		case files.has(name, tableSuffix):
			j.removeIfExpired(name)
		default:
			_ = j.options.State.Remove(name.String())
		}
	}
}

// removeIfExpired returns the time that a file of receipts has left.
func (j *Journal) removeIfExpired(name stateName) time.Duration {
	start, err := j.readStart(name.String())
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return ReceiptLifetime
	}
	if left := writtenAt(start).timeLeft(timestampNow()); left > 0 {
		return left
	}
	// A card's table also tells it from its clones. The table goes first, as nothing else would lead to it.
	if t, err := j.readTable(name.with(tableSuffix)); err == nil && !j.options.Removable && t.holdsOnlyRingNote() {
		_ = j.options.State.Remove(name.with(tableSuffix).String())
	}
	_ = j.options.State.Remove(name.String())
	return 0
}
