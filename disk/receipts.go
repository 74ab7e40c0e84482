package disk

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

// ReceiptLifetime is how long a journal keeps a receipt, by the wall clock.
const ReceiptLifetime = 10 * time.Minute

// MaxReceiptSize bounds a receipt's data.
const MaxReceiptSize = 108

// maxReceipts bounds the file of receipts to 512 MiB, whatever a caller asks for.
const maxReceipts = 1 << 22

// Receipt is evidence that a transaction committed, for whoever may be asked to repeat it.
type Receipt struct {
	Data []byte
	Made time.Time
}

// receiptSlot is a place in the file of receipts.
type receiptSlot uint32

// storedReceipt has its slot in the log too, so that saving it again after a crash changes nothing.
type storedReceipt struct {
	slot receiptSlot
	made timestamp
	data []byte
}

// newReceipt has no slot until it commits.
type newReceipt struct {
	storedReceipt
	keep receiptSlot
}

// receiptRing is a journal's receipts. They commit in the log's records, and each checkpoint moves
// those since the last into a file of slots, where the newest replace the oldest. A note ties that
// file to the table, and so to the medium's state: if the volume is changed elsewhere, both are void.
type receiptRing struct {
	state StateFolder

	// mu guards all below. Only the journal's writer changes name and id, so it reads them without mu.
	mu sync.Mutex
	// name is empty until the journal has files.
	name string
	id   ringID
	next receiptSlot
	// unsaved is what only the log holds.
	unsaved []storedReceipt
}

// AddReceipt commits data with the transaction, in the same record, even if nothing else changes. The
// journal keeps the last keep receipts.
func (t *Tx) AddReceipt(data []byte, keep int) error {
	if len(data) > MaxReceiptSize || keep <= 0 {
		return fmt.Errorf("%d receipts of %d bytes cannot be kept", keep, len(data))
	}
	t.SetNote(ringNote, string(t.journal.receipts.id))
	t.receipts = append(t.receipts, newReceipt{storedReceipt{made: timestampNow(), data: bytes.Clone(data)}, receiptSlot(min(keep, maxReceipts))})
	return nil
}

// Receipts returns the durable receipts that have not expired, in no order. It reads them all from the
// state folder. Anyone may call it at any time.
func (j *Journal) Receipts() ([]Receipt, error) {
	r := &j.receipts
	r.mu.Lock()
	defer r.mu.Unlock()
	var data []byte
	if r.name != "" {
		var err error
		if data, err = j.readFile(r.name); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, fmt.Errorf("%s: %w", r.name, err)
		}
	}
	slots := decodeSlots(data, r.id)
	for _, stored := range r.unsaved {
		slots[stored.slot] = stored
	}
	receipts, now := make([]Receipt, 0, len(slots)), timestampNow()
	for stored := range maps.Values(slots) {
		if stored.made.timeLeft(now) > 0 {
			receipts = append(receipts, Receipt{stored.data, time.Unix(0, int64(stored.made))})
		}
	}
	return receipts, nil
}

// timeLeft of a receipt. One from the future counts as new: a board with no battery starts with a clock that is behind.
func (made timestamp) timeLeft(now timestamp) time.Duration {
	return ReceiptLifetime - time.Duration(min(now-min(made, now), timestamp(ReceiptLifetime)))
}

// place gives receipts their slots. It is for whoever is committing.
func (r *receiptRing) place(receipts []newReceipt) []storedReceipt {
	r.mu.Lock()
	defer r.mu.Unlock()
	placed := make([]storedReceipt, len(receipts))
	for i, receipt := range receipts {
		if r.next >= receipt.keep {
			r.next = 0
		}
		placed[i], placed[i].slot = receipt.storedReceipt, r.next
		r.next++
	}
	return placed
}

// logged takes in the receipts of a record that is durable.
func (r *receiptRing) logged(receipts []storedReceipt) {
	if len(receipts) == 0 {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.unsaved, r.next = append(r.unsaved, receipts...), receipts[len(receipts)-1].slot+1
}

// save writes only what is new, so a checkpoint does not grow with the history.
func (r *receiptRing) save() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.unsaved) == 0 {
		return nil
	}
	file, err := r.state.Open(r.name, true)
	isNew := errors.Is(err, fs.ErrNotExist)
	if isNew {
		file, err = r.state.Create(r.name)
	}
	if err != nil {
		return err
	}
	if err = r.writeUnsaved(file); err == nil {
		err = file.Flush()
	}
	if err = errors.Join(err, file.Close()); err == nil && isNew {
		err = r.state.Flush()
	}
	if err == nil {
		r.unsaved = nil
	}
	return err
}

func (r *receiptRing) writeUnsaved(file StateFile) error {
	run := make([]byte, 0, len(r.unsaved)*slotSize)
	for i, stored := range r.unsaved {
		if run = stored.appendSlot(run, r.id); i+1 < len(r.unsaved) && r.unsaved[i+1].slot == stored.slot+1 {
			continue
		}
		if _, err := file.WriteAt(run, (stored.slot+1).offset()-int64(len(run))); err != nil {
			return err
		}
		run = run[:0]
	}
	_, err := file.WriteAt(ringHeader{r.unsaved[len(r.unsaved)-1].made, r.id, r.next}.encode(), 0)
	return err
}

// rename follows the journal's instance.
func (r *receiptRing) rename(name stateName) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.name = name.String()
}

// recoverReceipts takes up the ring that the notes name, and adds the receipts of a log's records.
func (j *Journal) recoverReceipts(records []record) error {
	r, id := &j.receipts, ringID(j.notes[ringNote])
	if len(id) != ringIDSize {
		j.forgetReceipts()
		return nil
	}
	r.rename(j.stateName(receiptsSuffix))
	r.id = id
	header, err := j.readRingHeader(r.name)
	if err != nil {
		return fmt.Errorf("%s: %w", r.name, err)
	}
	r.next = header.next
	for _, record := range records {
		r.logged(record.receipts)
	}
	if header.id != id && len(r.unsaved) == 0 {
		j.forgetReceipts()
	}
	return nil
}

// forgetReceipts starts a new ring, to which no stored slot belongs.
func (j *Journal) forgetReceipts() {
	if j.notes[ringNote] != "" {
		j.setNote(ringNote, "")
	}
	r := &j.receipts
	r.mu.Lock()
	defer r.mu.Unlock()
	r.id, r.next, r.unsaved = newRingID(rand.Uint64()), 0, nil
}

// readRingHeader returns the zero header for a file that is missing or was never whole.
func (j *Journal) readRingHeader(name string) (ringHeader, error) {
	start, err := j.readStart(name)
	var header ringHeader
	if err == nil {
		header, err = decodeRingHeader(start)
	}
	if errors.Is(err, fs.ErrNotExist) || isUnreadable(err) {
		return ringHeader{}, nil
	}
	return header, err
}

// holdsOnlyRingNote reports whether a table was kept for nothing but receipts.
func (t table) holdsOnlyRingNote() bool {
	return len(t.notes) > 0 && !slices.ContainsFunc(t.notes, func(note noteChange) bool { return note.key != ringNote })
}
