package ntfs

import (
	"fmt"

	"github.com/imgnfs/imgnfs/volume"
)

const (
	// pieceSize is how much of the MFT is read and cached at once.
	pieceSize = 16 << 10
	// tornMagic replaces the magic of a record that was only partly written, as chkdsk does it.
	tornMagic = "BAAD"
	// maxListSize is Windows's limit on an attribute list.
	maxListSize = 256 << 10
)

func (n recordNumber) String() string { return fmt.Sprintf("MFT record %d", uint64(n)) }

func (n recordNumber) damaged(problem string) error {
	return &volume.CorruptError{Structure: n.String(), Problem: problem}
}

func hasMagic(data []byte, magic string) bool {
	return len(data) >= len(magic) && string(data[:len(magic)]) == magic
}

// applyFixups puts back the last two bytes of each stride, and reports whether all came from one write.
func applyFixups(data []byte) bool {
	at, count := int(le.Uint16(data[4:])), int(le.Uint16(data[6:]))
	if count != len(data)/stride+1 || at+2*count > stride-2 {
		return false
	}
	for i := 1; i < count; i++ {
		tail := data[i*stride-2 : i*stride]
		if le.Uint16(tail) != le.Uint16(data[at:]) {
			return false
		}
		copy(tail, data[at+2*i:])
	}
	return true
}

func (v *ntfsVolume) recordCount() recordNumber {
	return recordNumber(v.mft.size / int64(v.recordSize))
}

// readRecords fills p with records that are ready to parse.
func (v *ntfsVolume) readRecords(p []byte, off int64) error {
	if err := v.mft.readAt(p, off); err != nil {
		return err
	}
	for ; len(p) > 0; p = p[v.recordSize:] {
		if hasMagic(p, recordMagic) && !applyFixups(p[:v.recordSize]) {
			copy(p, tornMagic)
		}
	}
	return nil
}

// record returns shared bytes, or nil for a record that is free or past the end.
func (v *ntfsVolume) record(n recordNumber) (record, error) {
	if n >= v.recordCount() {
		return nil, nil
	}
	off := int64(n) * int64(v.recordSize)
	start := off &^ (pieceSize - 1)
	var r record
	if key, isStored := v.mft.diskOffset(start); isStored {
		if piece, err := v.region.Decompressed(key, pieceSize, func(p []byte) error { return v.readRecords(p, start) }); err == nil {
			r = piece[off-start:][:v.recordSize]
		}
	}
	if r == nil {
		// What failed may be a neighbour's sector.
		r = make(record, v.recordSize)
		if err := v.readRecords(r, off); err != nil {
			return nil, err
		}
	}
	switch {
	case hasMagic(r, recordMagic) && r.inUse():
		return r, nil
	case hasMagic(r, recordMagic) || le.Uint32(r) == 0:
		return nil, nil
	case hasMagic(r, tornMagic):
		return nil, n.damaged("it was only partly written")
	}
	return nil, n.damaged("it has no signature")
}

// baseRecord follows a reference that the volume holds, so its absence is damage.
func (v *ntfsVolume) baseRecord(ref reference) (record, error) {
	r, err := v.record(ref.number())
	if err == nil && (r == nil || r.base() != 0 || !ref.accepts(r.sequence())) {
		return nil, ref.number().damaged("it does not hold the file that refers to it")
	}
	return r, err
}

// eachAttribute visits the attributes of one record, and reports whether all were sound.
func (r record) eachAttribute(visit func(attribute)) bool {
	for rest := attribute(r[min(r.firstAttribute(), len(r)):]); len(rest) >= 4; {
		if rest.kind() == typeEnd {
			return true
		}
		if len(rest) < residentHeaderSize || rest.length() < residentHeaderSize || rest.length() > uint32(len(rest)) {
			break
		}
		a := rest[:rest.length()]
		if !a.isSound() {
			break
		}
		visit(a)
		rest = rest[len(a):]
	}
	return false
}

func (a attribute) isSound() bool {
	switch {
	case a.nameLength() > 0 && a.nameOffset()+a.nameLength() > len(a):
		return false
	case a.isResident():
		return int64(a.valueOffset())+a.valueLength() <= int64(len(a))
	}
	return len(a) >= nonResidentHeaderSize && a.runsOffset() >= nonResidentHeaderSize && a.runsOffset() <= len(a) &&
		(a.firstVCN() != 0 || uint64(a.dataSize()) <= maxBytes && a.initialisedSize() >= 0)
}

func (a attribute) isNamed(name string) bool {
	return a.nameLength() == 2*len(name) && (name == "" || utf16Text(a[a.nameOffset():][:a.nameLength()]).isASCII(name))
}

// value is nil unless the attribute is resident.
func (a attribute) value() []byte {
	if !a.isResident() {
		return nil
	}
	return a[a.valueOffset():][:a.valueLength()]
}

// isFirst reports whether this is the segment that has the sizes.
func (a attribute) isFirst() bool { return a.isResident() || a.firstVCN() == 0 }

func (a attribute) size() int64 {
	if a.isResident() {
		return a.valueLength()
	}
	return a.dataSize()
}

// used counts a resident value too, since some programs take a file without blocks for one hole.
func (a attribute) used() int64 {
	switch {
	case a.isResident():
		return (a.valueLength() + stride - 1) &^ (stride - 1)
	case a.flags()&(compressionMask|attributeIsSparse) != 0 && a.runsOffset() >= sparseHeaderSize:
		return max(0, a.compressedSize())
	}
	return max(0, a.allocatedSize())
}

// eachFileAttribute visits the attributes of a base record, and then those of the records in its attribute list.
func (v *ntfsVolume) eachFileAttribute(n recordNumber, base record, visit func(attribute)) error {
	var list attribute
	if !base.eachAttribute(func(a attribute) {
		if a.kind() == typeAttributeList {
			list = a
		}
		visit(a)
	}) {
		return n.damaged("an attribute is malformed")
	}
	if list == nil {
		return nil
	}
	entries, err := v.readValue(n, list, maxListSize)
	if err != nil {
		return err
	}
	seen := map[recordNumber]bool{n: true}
	for e := listEntry(entries); len(e) > 0; e = e[e.length():] {
		if len(e) < listEntrySize || e.length() < listEntrySize || e.length() > len(e) {
			return n.damaged("its attribute list is malformed")
		}
		holder := e.holder().number()
		if seen[holder] {
			continue
		}
		seen[holder] = true
		r, err := v.record(holder)
		switch {
		case err != nil:
			return err
		case r == nil || r.base() == 0 || r.base().number() != n || !e.holder().accepts(r.sequence()):
			return n.damaged(fmt.Sprintf("its attribute list names %v, which is not its own", holder))
		case !r.eachAttribute(visit):
			return holder.damaged("an attribute is malformed")
		}
	}
	return nil
}

// readValue returns a copy of a small value, which has one segment.
func (v *ntfsVolume) readValue(n recordNumber, a attribute, limit int64) ([]byte, error) {
	s := v.newStream(n)
	s.add(a)
	return s.finish().readAll(limit)
}

// loadMFT finds the MFT's runs through the copy of its first record that is at a cluster. Further segments are
// in records that those before them lead to, so the stream is in use while it grows.
func (v *ntfsVolume) loadMFT(cluster uint64) error {
	v.mft = v.newStream(mftRecord)
	if cluster >= uint64(v.clusters) {
		return mftRecord.damaged("it lies outside the volume")
	}
	r := make(record, v.recordSize)
	if _, err := v.region.ReadAt(r, int64(cluster)<<v.clusterShift); err != nil {
		return err
	}
	if !hasMagic(r, recordMagic) || !applyFixups(r) {
		return mftRecord.damaged("it has no signature, or was only partly written")
	}
	err := v.eachFileAttribute(mftRecord, r, func(a attribute) {
		if a.kind() == typeData && a.isNamed("") && !a.isResident() && a.flags() == 0 {
			v.mft.add(a)
		}
	})
	if v.mft.finish(); err == nil {
		err = v.mft.err
	}
	// The records that can be found are still worth reading.
	v.mft.err, v.mft.size = nil, min(v.mft.size, v.size())
	if err == nil && v.recordCount() < firstUserRecord {
		return mftRecord.damaged("the MFT is too short")
	}
	return err
}
