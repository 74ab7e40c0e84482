package disk

import (
	"encoding/binary"
	"math"

	"github.com/imgnfs/imgnfs/internal/xdr"
)

// sectorZero shares a word with a sector's offset, and stands for its contents.
const sectorZero = 1

// record is one commit.
type record struct {
	// dataFlushed means that the medium has all file data so far, whatever earlier records carry.
	dataFlushed bool
	// The witness after the commit.
	digest digest
	marks  []mark

	sectors []sectorChange
	writes  []dataWrite
	notes   []noteChange
	// checksums are of the data that was flushed for this record. Version 1 has none.
	checksums []dataChecksum
	// receipts are there from version 3 on.
	receipts []storedReceipt
}

func (r record) encode(storage []byte, previous digest) ([]byte, digest) {
	e := xdr.NewEncoder(storage[:0])
	e.Uint32(0) // the length in sectors
	e.Bool(r.dataFlushed)
	e.Uint64(uint64(r.digest))
	encodeMarks(&e, r.marks)
	e.Uint32(uint32(len(r.sectors)))
	for _, s := range r.sectors {
		if isZero(s.after) {
			e.Uint64(uint64(s.offset)|sectorZero, uint64(s.before))
		} else {
			e.Uint64(uint64(s.offset), uint64(s.before))
			e.Fixed(s.after)
		}
	}
	e.Uint32(uint32(len(r.writes)))
	for _, w := range r.writes {
		e.Uint64(uint64(w.Offset))
		e.Uint32(uint32(w.Length))
		e.Bool(w.data != nil)
		e.Fixed(w.data)
	}
	encodeNotes(&e, r.notes)
	e.Uint32(uint32(len(r.checksums)))
	for _, c := range r.checksums {
		e.Uint64(uint64(c.Offset), uint64(c.Length))
		e.Uint32(c.crc)
	}
	encodeLoggedReceipts(&e, r.receipts)
	binary.BigEndian.PutUint32(e.Bytes(), uint32((e.Len()+checksumSize+sectorSize-1)/sectorSize))
	sum := seal(&e, previous)
	return e.Bytes(), sum
}

// decodeRecord reads the record at the start of log, and returns its length.
func decodeRecord(log []byte, previous digest, version formatVersion) (r record, size int, sum digest, err error) {
	lengths := xdr.NewDecoder(log)
	size = int(lengths.AtMost(uint32(len(log)/sectorSize))) * sectorSize
	d, sum, err := unseal(log[:size], previous)
	if err != nil {
		return r, 0, 0, err
	}
	d.Uint32()
	r.dataFlushed, r.digest, r.marks = d.Bool(), digest(d.Uint64()), decodeMarks(&d)
	for count := d.Uint32(); count > 0 && d.Err() == nil; count-- {
		word := d.Uint64()
		s := sectorChange{int64(word &^ (sectorSize - 1) & math.MaxInt64), digest(d.Uint64()), zeros[:sectorSize]}
		if word&sectorZero == 0 {
			s.after = d.Fixed(sectorSize)
		}
		r.sectors = append(r.sectors, s)
	}
	r.writes, r.notes = decodeWrites(&d), decodeNotes(&d)
	if version >= checksumsSince {
		r.checksums = decodeChecksums(&d)
	}
	if version >= receiptsSince {
		r.receipts = decodeLoggedReceipts(&d)
	}
	return r, size, sum, d.Err()
}

func decodeChecksums(d *xdr.Decoder) (checksums []dataChecksum) {
	for count := d.Uint32(); count > 0 && d.Err() == nil; count-- {
		checksums = append(checksums, dataChecksum{Range{int64(d.Uint64()), int64(d.Uint64())}, d.Uint32()})
	}
	return checksums
}

func decodeWrites(d *xdr.Decoder) (writes []dataWrite) {
	room := uint32(maxInlineData)
	for count := d.Uint32(); count > 0 && d.Err() == nil; count-- {
		w := dataWrite{Range: Range{int64(d.Uint64()), int64(d.AtMost(room))}}
		if room -= uint32(w.Length); d.Bool() {
			w.data = d.Fixed(int(w.Length))
		}
		writes = append(writes, w)
	}
	return writes
}
