package xlog

import (
	"encoding/binary"
	"slices"

	"github.com/imgnfs/imgnfs/formats/xfs/internal/layout"
)

// An operation is struct xlog_op_header and one region of a transaction, or a part of one.
const operationLengthAt, operationFlagsAt, operationHeaderSize = 4, 9, 12

type operationFlags uint8

const (
	begin operationFlags = 1 << iota
	commit
	continues
	wasContinued
	_
	unmount
)

const transactionMagic = 0x5452414E

type transactionID uint32

type transaction struct {
	// lsn is that of the record in which it began.
	lsn   layout.LSN
	order binary.ByteOrder
	// regions start with struct xfs_trans_header.
	regions [][]byte
	weight  int64
}

// assembler joins operations into transactions, of which several may be open at once.
type assembler struct {
	open   map[transactionID]*transaction
	weight int64
	visit  func(*transaction) error
}

// transactions visits those that both begin and are committed within a span, in the order of their commits.
func (r *ring) transactions(s span, visit func(*transaction) error) error {
	a := assembler{open: map[transactionID]*transaction{}, visit: visit}
	for at := s.tail; at < s.head; {
		rec, body, err := r.readRecord(at)
		if err != nil {
			return err
		}
		for left := rec.Operations; left > 0 && len(body) > 0; left-- {
			if len(body) < operationHeaderSize || int64(be.Uint32(body[operationLengthAt:])) > int64(len(body)-operationHeaderSize) {
				return r.damagedAt(at, "has an operation of an impossible length")
			}
			end := operationHeaderSize + int(be.Uint32(body[operationLengthAt:]))
			err := a.add(&rec, transactionID(be.Uint32(body)), operationFlags(body[operationFlagsAt]), body[operationHeaderSize:end])
			if err != nil {
				return err
			}
			body = body[end:]
		}
		at = rec.end()
	}
	return nil
}

func (a *assembler) add(rec *record, id transactionID, flags operationFlags, data []byte) error {
	t := a.open[id]
	switch {
	case t == nil && flags&begin != 0:
		t = &transaction{lsn: rec.LSN, order: rec.order()}
		a.open[id] = t
	case t == nil, flags&unmount != 0:
		// It began before the tail, so its changes are in place.
		return nil
	case flags&commit != 0:
		delete(a.open, id)
		a.weight -= t.weight
		return a.visit(t)
	case flags&begin != 0, flags&wasContinued != 0 && len(t.regions) == 0:
		return damaged("a transaction's operations are out of order")
	case flags&wasContinued != 0:
		last := &t.regions[len(t.regions)-1]
		*last = append(*last, data...)
	case len(data) > 0 || flags&continues != 0:
		t.regions = append(t.regions, slices.Clone(data))
	}
	const overhead = 64
	t.weight += overhead + int64(len(data))
	if a.weight += overhead + int64(len(data)); a.weight > maxMemory {
		return errTooLarge
	}
	return nil
}

// itemType is XFS_LI_*.
type itemType uint16

const (
	firstItemType itemType = 0x1236

	inodeItem         itemType = 0x123B
	bufferItem        itemType = 0x123C
	inodeCreationItem itemType = 0x123F
	remapIntent       itemType = 0x1244
	remapDone         itemType = 0x1245
	attrIntent        itemType = 0x1246
	attrDone          itemType = 0x1247
	exchangeIntent    itemType = 0x1248
	exchangeDone      itemType = 0x1249

	// The others are about free space, quotas, reverse maps and reference counts, which no file shows.
	lastItemType itemType = 0x124F
)

// item is one logged object. Its format structure starts with its type and its count of regions.
type item struct {
	*transaction
	kind   itemType
	format []byte
	data   [][]byte
}

func (t *transaction) items() ([]item, error) {
	if len(t.regions) == 0 {
		return nil, nil
	}
	if header := t.regions[0]; len(header) < 4 || t.order.Uint32(header) != transactionMagic {
		return nil, damaged("a transaction has no signature")
	}
	var items []item
	for rest := t.regions[1:]; len(rest) > 0; {
		format, count := rest[0], 0
		if len(format) >= 4 {
			count = int(t.order.Uint16(format[2:]))
		}
		if count == 0 || count > len(rest) {
			return nil, errMalformedItem
		}
		items, rest = append(items, item{t, itemType(t.order.Uint16(format)), format, rest[1:count]}), rest[count:]
	}
	return items, nil
}

// decode reads the start of the format structure, and returns the rest.
func (it item) decode(into any) ([]byte, error) {
	n, err := binary.Decode(it.format, it.order, into)
	if err != nil {
		return nil, errMalformedItem
	}
	return it.format[n:], nil
}
