package disk

import (
	"encoding/binary"

	"github.com/imgnfs/imgnfs/internal/xdr"
)

// The file of receipts is a header and slots. docs/internals/stored-formats.md describes it.
const (
	ringMagic                 = "imgnfs-R"
	ringVersion formatVersion = 1
	// slotSize divides a sector, so a power cut leaves each slot in one of its versions.
	slotSize = 128

	// ringNote is the key of the note whose value is the ring's id.
	ringNote = "r"
	// ringIDSize is a version of 1, and eight random bytes.
	ringIDSize = 9
)

// ringID tells a ring from any earlier one in a file of the same name.
type ringID string

func newRingID(random uint64) ringID { return ringID(binary.BigEndian.AppendUint64([]byte{1}, random)) }

func (id ringID) seed() digest { return digest(binary.BigEndian.Uint64([]byte(id[1:]))) }

type ringHeader struct {
	// newest is when the last receipt was made.
	newest timestamp
	id     ringID
	next   receiptSlot
}

func (h ringHeader) encode() []byte {
	e := beginFile(ringMagic, ringVersion, h.newest)
	e.Uint64(uint64(h.id.seed()))
	e.Uint32(uint32(h.next))
	seal(&e, 0)
	return e.Bytes()
}

func decodeRingHeader(sector []byte) (ringHeader, error) {
	d, _, err := unsealFile(sector, ringMagic, ringVersion)
	if err != nil {
		return ringHeader{}, err
	}
	h := ringHeader{timestamp(d.Uint64()), newRingID(d.Uint64()), receiptSlot(d.AtMost(maxReceipts))}
	return h, d.Err()
}

func (s receiptSlot) offset() int64 { return sectorSize + int64(s)*slotSize }

func (r storedReceipt) encode(e *xdr.Encoder) {
	e.Uint64(uint64(r.made))
	e.Opaque(r.data)
}

func decodeReceipt(d *xdr.Decoder, slot receiptSlot) storedReceipt {
	return storedReceipt{slot, timestamp(d.Uint64()), d.Opaque(MaxReceiptSize)}
}

func (r storedReceipt) appendSlot(run []byte, id ringID) []byte {
	e := xdr.NewEncoder(run)
	r.encode(&e)
	e.Fixed(zeros[:len(run)+slotSize-checksumSize-e.Len()])
	e.Uint64(uint64(hashOf(id.seed(), e.Bytes()[len(run):])))
	return e.Bytes()
}

// decodeSlots leaves out those that are damaged, or of another ring.
func decodeSlots(file []byte, id ringID) map[receiptSlot]storedReceipt {
	slots := map[receiptSlot]storedReceipt{}
	for slot := receiptSlot(0); (slot + 1).offset() <= int64(len(file)); slot++ {
		sealed := file[slot.offset():][:slotSize]
		body := sealed[:slotSize-checksumSize]
		if hashOf(id.seed(), body) != digest(binary.BigEndian.Uint64(sealed[len(body):])) {
			continue
		}
		d := xdr.NewDecoder(body)
		if stored := decodeReceipt(&d, slot); d.Err() == nil {
			slots[slot] = stored
		}
	}
	return slots
}

func encodeLoggedReceipts(e *xdr.Encoder, receipts []storedReceipt) {
	e.Uint32(uint32(len(receipts)))
	for _, r := range receipts {
		e.Uint32(uint32(r.slot))
		r.encode(e)
	}
}

func decodeLoggedReceipts(d *xdr.Decoder) (receipts []storedReceipt) {
	for count := d.Uint32(); count > 0 && d.Err() == nil; count-- {
		receipts = append(receipts, decodeReceipt(d, receiptSlot(d.AtMost(maxReceipts-1))))
	}
	return receipts
}
