package adapter

import (
	"net/netip"
	"time"

	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/volume"
)

// RequestID is the same for all copies of a client's request, and for no other.
type RequestID struct {
	// Client has no zone, and is not an IPv4 address mapped into IPv6.
	Client netip.Addr
	XID    uint32
	// Digest stands for the user, the procedure and its arguments.
	Digest uint64
}

// Receipt shows that a change was made for a request. See [Caller.KeepReceipts].
type Receipt struct {
	Request RequestID
	Made    time.Time

	// The rest is the node that was changed or made, with what a reply needs of it once it has gone.
	handle Handle
	kind   volume.Type
	mode   volume.Mode
	uid    volume.UID
	gid    volume.GID
	fileID volume.FileID
	size   int64
}

// receiptVersion starts a receipt, whose layout is in docs/internals/stored-formats.md.
const (
	receiptVersion = 1
	receiptSize    = 96
)

func encodeReceipt(storage []byte, request RequestID, n Node) []byte {
	e, client, handle := xdr.NewEncoder(storage[:0]), request.Client.As16(), n.Handle()
	e.Uint32(receiptVersion)
	e.Fixed(client[:])
	e.Uint32(request.XID)
	e.Uint64(request.Digest)
	e.Fixed(handle[:])
	e.Uint32(uint32(n.Attr.Type), uint32(n.Attr.Mode), uint32(n.Attr.UID), uint32(n.Attr.GID))
	e.Uint64(uint64(n.Attr.FileID), uint64(n.Attr.Size))
	return e.Bytes()
}

func decodeReceipt(data []byte) (r Receipt, ok bool) {
	d := xdr.NewDecoder(data)
	if len(data) != receiptSize || d.Uint32() != receiptVersion {
		return r, false
	}
	r.Request = RequestID{netip.AddrFrom16([16]byte(d.Fixed(16))).Unmap(), d.Uint32(), d.Uint64()}
	r.handle = Handle(d.Fixed(HandleSize))
	r.kind, r.mode = volume.Type(d.AtMost(uint32(volume.Socket))), volume.Mode(d.Uint32())&volume.ModeMask
	r.uid, r.gid, r.fileID, r.size = volume.UID(d.Uint32()), volume.GID(d.Uint32()), volume.FileID(d.Uint64()), int64(d.Uint64())
	return r, d.Err() == nil
}

func (t transaction) addReceipt(subject *Node) error {
	editor, ok := t.Editor.(volume.ReceiptEditor)
	if !ok || t.caller.KeepReceipts <= 0 || subject == nil {
		return nil
	}
	return editor.AddReceipt(encodeReceipt(t.export.receiptBuffer[:], t.caller.Request, *subject), t.caller.KeepReceipts)
}

// Receipts reads those of the volume's receipts that have not expired. They outlive a crash, a restart and a card's
// absence, but not a change to the volume by another program.
func (x *Export) Receipts() ([]Receipt, error) {
	reader, ok := unrestricted(x.volume).(volume.ReceiptReader)
	if !ok {
		return nil, nil
	}
	stored, err := reader.Receipts()
	receipts := make([]Receipt, 0, len(stored))
	for _, s := range stored {
		if r, ok := decodeReceipt(s.Data); ok {
			r.Made = s.Made
			receipts = append(receipts, r)
		}
	}
	return receipts, err
}

// ReceiptNode returns the node that a receipt's change made, or else the one that it was asked of, as that is now. One that
// has gone since has its old handle and no links.
func (x *Export) ReceiptNode(r Receipt) Node {
	fields, _ := decodeHandle(r.handle[:])
	if node, err := x.nodeFor(fields); err == nil && node.handleTag() == fields.tag {
		return node
	}
	return Node{export: x, numbering: fields.numbering, Attr: volume.Attr{
		Ref: fields.ref, Tag: fields.tag, FileID: r.fileID, Type: r.kind, Mode: r.mode, UID: r.uid, GID: r.gid, Size: r.size,
		Accessed: r.Made, Modified: r.Made, Changed: r.Made,
	}}
}
