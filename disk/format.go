package disk

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/imgnfs/imgnfs/internal/xdr"
)

// The log and the table are written in XDR. docs/crash-safety.md describes them.
const (
	logMagic      = "imgnfs-L"
	tableMagic    = "imgnfs-T"
	formatVersion = 1

	checksumSize = 8
	// maxNote bounds a key or a value when it is read.
	maxNote = 1 << 16
)

// errTorn means that a header, record or table was not written whole.
var errTorn = errors.New("its checksum is wrong")

// VersionError reports a log or a table that a later release wrote.
type VersionError struct {
	Version uint32
}

func (e *VersionError) Error() string {
	return fmt.Sprintf("it has format version %d, and this release knows only %d; use the newer release", e.Version, formatVersion)
}

type logFlags uint32

const (
	flagOwnsDirty logFlags = 1 << iota
	flagHasTable
)

// sectorFlags share a word with the sector's offset.
type sectorFlags uint64

const (
	// sectorFresh has no hash of what was there before.
	sectorFresh sectorFlags = 1 << iota
	// sectorZero has no contents.
	sectorZero
)

type logHeader struct {
	flags      logFlags
	regionSize int64
	witness    witness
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
func unsealFile(sealed []byte, magic string) (xdr.Decoder, digest, error) {
	start := xdr.NewDecoder(sealed)
	if string(start.Fixed(len(magic))) != magic {
		return start, 0, errTorn
	}
	if version := start.Uint32(); version > formatVersion {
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
}

func decodeWitness(d *xdr.Decoder) witness {
	w := witness{digest: digest(d.Uint64())}
	for range d.AtMost(MaxWitnessRanges) {
		w.ranges = append(w.ranges, Range{int64(d.Uint64()), int64(d.Uint64())})
	}
	return w
}

// encode takes an epoch that no earlier header had, which invalidates the records that followed those.
func (h logHeader) encode(epoch uint64) ([]byte, digest) {
	var e xdr.Encoder
	e.Fixed([]byte(logMagic))
	e.Uint32(formatVersion, uint32(h.flags))
	e.Uint64(epoch, uint64(h.regionSize))
	encodeWitness(&e, h.witness)
	sum := seal(&e, 0)
	return e.Bytes(), sum
}

func decodeHeader(sector []byte) (logHeader, digest, error) {
	d, sum, err := unsealFile(sector, logMagic)
	if err != nil {
		return logHeader{}, 0, err
	}
	flags, _, size := logFlags(d.Uint32()), d.Uint64(), int64(d.Uint64())
	return logHeader{flags, size, decodeWitness(&d)}, sum, d.Err()
}

func encodeRecord(storage []byte, previous, witness digest, changes []sectorChange, notes []noteChange) ([]byte, digest) {
	e := xdr.NewEncoder(storage[:0])
	e.Uint32(0) // the length in sectors
	e.Uint64(uint64(witness))
	e.Uint32(uint32(len(changes)))
	for _, change := range changes {
		var flags sectorFlags
		if change.before == nil {
			flags |= sectorFresh
		}
		if bytes.Equal(change.after, zeros[:sectorSize]) {
			flags |= sectorZero
		}
		if e.Uint64(uint64(change.offset) | uint64(flags)); flags&sectorFresh == 0 {
			e.Uint64(uint64(sectorHash(change.offset, change.before)))
		}
		if flags&sectorZero == 0 {
			e.Fixed(change.after)
		}
	}
	e.Uint32(uint32(len(notes)))
	for _, note := range notes {
		e.String(note.key)
		e.String(note.after)
	}
	binary.BigEndian.PutUint32(e.Bytes(), uint32((e.Len()+checksumSize+sectorSize-1)/sectorSize))
	sum := seal(&e, previous)
	return e.Bytes(), sum
}

// loggedSector is a sector as a record has it.
type loggedSector struct {
	offset int64
	fresh  bool
	before digest
	after  []byte
}

type record struct {
	witness digest
	sectors []loggedSector
	notes   []noteChange
}

// decodeRecord reads the record at the start of log, and returns its length.
func decodeRecord(log []byte, previous digest) (r record, size int, sum digest, err error) {
	lengths := xdr.NewDecoder(log)
	size = int(lengths.AtMost(uint32(len(log)/sectorSize))) * sectorSize
	d, sum, err := unseal(log[:size], previous)
	if err != nil {
		return r, 0, 0, err
	}
	d.Uint32()
	r.witness = digest(d.Uint64())
	for count := d.Uint32(); count > 0 && d.Err() == nil; count-- {
		word := d.Uint64()
		s := loggedSector{offset: int64(word &^ (sectorSize - 1) & math.MaxInt64), fresh: sectorFlags(word)&sectorFresh != 0, after: zeros[:sectorSize]}
		if !s.fresh {
			s.before = digest(d.Uint64())
		}
		if sectorFlags(word)&sectorZero == 0 {
			s.after = d.Fixed(sectorSize)
		}
		r.sectors = append(r.sectors, s)
	}
	r.notes = decodeNotes(&d)
	return r, size, sum, d.Err()
}

func decodeNotes(d *xdr.Decoder) (notes []noteChange) {
	for count := d.Uint32(); count > 0 && d.Err() == nil; count-- {
		notes = append(notes, noteChange{key: d.String(maxNote), after: d.String(maxNote)})
	}
	return notes
}

func encodeTable(w witness, notes map[string]string) []byte {
	var e xdr.Encoder
	e.Fixed([]byte(tableMagic))
	e.Uint32(formatVersion)
	encodeWitness(&e, w)
	e.Uint32(uint32(len(notes)))
	for _, key := range slices.Sorted(maps.Keys(notes)) {
		e.String(key)
		e.String(notes[key])
	}
	seal(&e, 0)
	return e.Bytes()
}

func decodeTable(sealed []byte) (witness, []noteChange, error) {
	d, _, err := unsealFile(sealed, tableMagic)
	if err != nil {
		return witness{}, nil, err
	}
	return decodeWitness(&d), decodeNotes(&d), d.Err()
}
