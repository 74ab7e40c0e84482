package volume

import "github.com/imgnfs/imgnfs/disk"

// ReceiptEditor is an [Editor] that can commit evidence of its transaction along with it.
type ReceiptEditor interface {
	// AddReceipt is [disk.Tx.AddReceipt].
	AddReceipt(data []byte, keep int) error
}

// ReceiptReader is a [Volume] that keeps what a [ReceiptEditor] added, across crashes and restarts.
type ReceiptReader interface {
	// Receipts is [disk.Journal.Receipts].
	Receipts() ([]disk.Receipt, error)
}
