package disk

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/imgnfs/imgnfs/internal/xdr"
)

// The log and the table are written in XDR. docs/internals/stored-formats.md describes them.
const (
	logMagic   = "imgnfs-L"
	tableMagic = "imgnfs-T"

	checksumSize = 8
)

type formatVersion uint32

const (
	logVersion   formatVersion = 3
	tableVersion formatVersion = 1
	// checksumsSince is the first version of the log whose records have checksums of file data.
	checksumsSince formatVersion = 2
	receiptsSince  formatVersion = 3
)

// versionOf needs only the start of a log or a table.
func versionOf(start []byte) formatVersion {
	d := xdr.NewDecoder(start)
	d.Fixed(len(logMagic))
	return formatVersion(d.Uint32())
}

// errTorn means that a header, record or table was not written whole.
var errTorn = errors.New("its checksum is wrong")

// VersionError reports a log or a table that a later release wrote.
type VersionError struct {
	Version uint32
}

func (e *VersionError) Error() string {
	return fmt.Sprintf("it has format version %d, which this release does not know; use the newer release", e.Version)
}

type logFlags uint32

const (
	flagOwnsDirty logFlags = 1 << iota
	flagHasTable
	// flagFlushedEachRecord means that the medium was flushed after each record, before the next.
	flagFlushedEachRecord
)

// timestamp is in nanoseconds since 1970. It decides which files are pruned first, and when receipts expire.
type timestamp uint64

func timestampNow() timestamp { return timestamp(time.Now().UnixNano()) }

// logHeader fills at most one sector, so that it is replaced whole.
type logHeader struct {
	written timestamp
	flags   logFlags
	// epoch is one that no earlier header had, which invalidates the records that followed those.
	epoch      uint64
	regionSize int64
	witness    witness
}

type table struct {
	written timestamp
	witness witness
	samples []sample
	notes   []noteChange
}

func beginFile(magic string, version formatVersion, written timestamp) xdr.Encoder {
	var e xdr.Encoder
	e.Fixed([]byte(magic))
	e.Uint32(uint32(version))
	e.Uint64(uint64(written))
	return e
}

// writtenAt needs only the start of a log, a table or a file of receipts. It is zero for anything else.
func writtenAt(start []byte) timestamp {
	d := xdr.NewDecoder(start)
	if magic := string(d.Fixed(len(logMagic))); magic != logMagic && magic != tableMagic && magic != ringMagic {
		return 0
	}
	d.Uint32()
	return timestamp(d.Uint64())
}

// seal pads a message so that its checksum ends a sector, and appends that.
func seal(e *xdr.Encoder, seed digest) digest {
	e.Fixed(zeros[:-(e.Len()+checksumSize)&(sectorSize-1)])
	sum := hashOf(seed, e.Bytes())
	e.Uint64(uint64(sum))
	return sum
}

func unseal(sealed []byte, seed digest) (xdr.Decoder, digest, error) {
	if len(sealed) < sectorSize {
		return xdr.Decoder{}, 0, errTorn
	}
	body := sealed[:len(sealed)-checksumSize]
	sum := hashOf(seed, body)
	if sum != digest(binary.BigEndian.Uint64(sealed[len(body):])) {
		return xdr.Decoder{}, 0, errTorn
	}
	return xdr.NewDecoder(body), sum, nil
}

// unsealFile looks at the version first, since another may be sealed in another way.
func unsealFile(sealed []byte, magic string, latest formatVersion) (xdr.Decoder, digest, error) {
	start := xdr.NewDecoder(sealed)
	if string(start.Fixed(len(magic))) != magic {
		return start, 0, errTorn
	}
	if version := start.Uint32(); formatVersion(version) > latest {
		return start, 0, &VersionError{version}
	}
	d, sum, err := unseal(sealed, 0)
	d.Fixed(len(magic))
	d.Uint32()
	return d, sum, err
}

func encodeWitness(e *xdr.Encoder, w witness) {
	e.Uint64(uint64(w.digest))
	e.Uint32(uint32(len(w.ranges)))
	for _, r := range w.ranges {
		e.Uint64(uint64(r.Offset), uint64(r.Length))
	}
	encodeMarks(e, w.marks)
}

func decodeWitness(d *xdr.Decoder) witness {
	w := witness{digest: digest(d.Uint64())}
	for range d.AtMost(MaxWitnessRanges) {
		w.ranges = append(w.ranges, Range{int64(d.Uint64()), int64(d.Uint64())})
	}
	w.marks = decodeMarks(d)
	return w
}

func encodeMarks(e *xdr.Encoder, marks []mark) {
	e.Uint32(uint32(len(marks)))
	for _, m := range marks {
		e.Uint64(uint64(m.offset), uint64(m.hash))
	}
}

func decodeMarks(d *xdr.Decoder) (marks []mark) {
	for range d.AtMost(maxMarks) {
		marks = append(marks, mark{offset: int64(d.Uint64()), hash: digest(d.Uint64())})
	}
	return marks
}

func encodeNotes(e *xdr.Encoder, notes []noteChange) {
	e.Uint32(uint32(len(notes)))
	for _, note := range notes {
		e.String(note.key)
		e.String(note.after)
	}
}

func decodeNotes(d *xdr.Decoder) (notes []noteChange) {
	for count := d.Uint32(); count > 0 && d.Err() == nil; count-- {
		notes = append(notes, noteChange{key: d.String(maxStateFile), after: d.String(maxStateFile)})
	}
	return notes
}

func (h logHeader) encode() ([]byte, digest) {
	e := beginFile(logMagic, logVersion, h.written)
	e.Uint32(uint32(h.flags))
	e.Uint64(h.epoch, uint64(h.regionSize))
	encodeWitness(&e, h.witness)
	sum := seal(&e, 0)
	return e.Bytes(), sum
}

func decodeHeader(sector []byte) (logHeader, digest, error) {
	d, sum, err := unsealFile(sector, logMagic, logVersion)
	if err != nil {
		return logHeader{}, 0, err
	}
	h := logHeader{timestamp(d.Uint64()), logFlags(d.Uint32()), d.Uint64(), int64(d.Uint64()), decodeWitness(&d)}
	return h, sum, d.Err()
}

func (t table) encode() []byte {
	e := beginFile(tableMagic, tableVersion, t.written)
	encodeWitness(&e, t.witness)
	e.Uint32(uint32(len(t.samples)))
	for _, s := range t.samples {
		e.Uint64(uint64(s.Offset))
		e.Uint32(uint32(s.Length))
		e.Uint64(uint64(s.hash))
	}
	encodeNotes(&e, t.notes)
	seal(&e, 0)
	return e.Bytes()
}

func decodeTable(sealed []byte) (table, error) {
	d, _, err := unsealFile(sealed, tableMagic, tableVersion)
	if err != nil {
		return table{}, err
	}
	t := table{written: timestamp(d.Uint64()), witness: decodeWitness(&d)}
	for range d.AtMost(maxSamples) {
		t.samples = append(t.samples, sample{Range{int64(d.Uint64()), int64(d.AtMost(maxSampleSize))}, digest(d.Uint64())})
	}
	t.notes = decodeNotes(&d)
	return t, d.Err()
}
