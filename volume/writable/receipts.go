package writable

import (
	"time"

	"github.com/imgnfs/imgnfs/disk"
)

// AddReceipt implements [volume.ReceiptEditor].
func (e *editor) AddReceipt(data []byte, keep int) error { return e.tx.AddReceipt(data, keep) }

// Receipts implements [volume.ReceiptReader].
func (v *fileSystem) Receipts() ([]disk.Receipt, error) { return v.journal.Receipts() }

// expireReceipts removes an idle volume's receipts, now or when their time comes. It needs the writer's lock.
func (v *fileSystem) expireReceipts() {
	if v.receiptTimer != nil {
		v.receiptTimer.Stop()
	}
	v.state.Lock()
	left := v.journal.ExpireReceipts()
	v.state.Unlock()
	if left == 0 || v.closed || v.options.FlushDelay < 0 {
		return
	}
	v.receiptTimer = time.AfterFunc(left, func() {
		v.writer.Lock()
		defer v.writer.Unlock()
		if !v.closed {
			v.expireReceipts()
		}
	})
}
