package stress

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/imgnfs/imgnfs/volume"
)

// receiptsKept is zero for a run whose changes carry no receipts. A lone worker's ring may be so small that it wraps.
func (w *worker) receiptsKept() int {
	switch {
	case w.hasCompany:
	case w.seed%3 == 0:
		return 0
	case w.seed%3 == 2:
		return 5
	}
	return 1 << 16
}

// addReceipt names the worker and its present step.
func (w *worker) addReceipt(e volume.Editor) error {
	editor, ok := e.(volume.ReceiptEditor)
	if !ok || w.receiptsKept() == 0 {
		return nil
	}
	data := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, w.seed), uint64(w.begun.Load()))
	return editor.AddReceipt(data, w.receiptsKept())
}

// matchRecovered is the promise after a crash. With receipts it is stricter: the last one says which step's tree
// the volume has, and exactly the changes up to that step have one.
func (w *worker) matchRecovered(v volume.Writable, s span) error {
	reader, ok := v.(volume.ReceiptReader)
	if !ok || w.receiptsKept() == 0 {
		return w.window(s).match(v, w.top.ref)
	}
	receipts, err := reader.Receipts()
	if err != nil {
		return err
	}
	var found []int64
	for _, r := range receipts {
		if binary.BigEndian.Uint64(r.Data) == w.seed {
			found = append(found, int64(binary.BigEndian.Uint64(r.Data[8:])))
		}
	}
	slices.Sort(found)
	last := slices.Max(append([]int64{s.acknowledged}, found...))
	count, _ := slices.BinarySearch(w.changes, last+1)
	if want := w.changes[max(0, count-w.receiptsKept()):count]; !slices.Equal(found, want) || last > s.begun {
		return fmt.Errorf("there are receipts for steps %v, want %v", found, want)
	}
	got, err := readTree(v, w.top.ref)
	if err != nil {
		return err
	}
	if err := w.trees[last].matchMetadata(got); err != nil {
		return fmt.Errorf("the receipts end at step %d, but the tree is another's: %w", last, err)
	}
	return w.window(span{last, s.begun}).match(v, w.top.ref)
}
