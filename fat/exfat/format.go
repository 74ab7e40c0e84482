package exfat

import (
	"errors"
	"fmt"
	"unicode/utf16"

	"github.com/imgnfs/imgnfs/fat/internal/dostime"
	"github.com/imgnfs/imgnfs/fat/internal/heap"
	"github.com/imgnfs/imgnfs/fat/internal/tree"
	"github.com/imgnfs/imgnfs/volume"
)

// format is a [tree.Format].
type format struct {
	heap   *heap.Heap
	upcase *tree.Upcase
}

// Classify takes a critical entry that it does not know for a node, which then shows as damaged.
func (*format) Classify(e *tree.Entry) (tree.Kind, int) {
	switch t := entryType(e[0]); {
	case t == file:
		return tree.Head, 1 + int(e[secondaryCountAt])
	case t == endOfDirectory:
		return tree.End, 1
	case t&inUse == 0:
		return tree.Free, 1
	case t&secondary != 0:
		return tree.Secondary, 1
	case t&benign != 0, t == allocationBitmap, t == upcaseTable, t == volumeLabel:
		return tree.Other, 1
	}
	return tree.Head, 1
}

// check makes sure that a set is whole, and holds nothing that we must not ignore (section 8.2).
func (s set) check() error {
	switch {
	case entryType(s[0]) != file:
		return fmt.Errorf("its type, %#02x, is unknown", s[0])
	case len(s) != (1+int(s[secondaryCountAt]))*entrySize, len(s) <= namesAt:
		return errors.New("its secondary entries are missing")
	case s.checksum() != le.Uint16(s[setChecksumAt:]):
		return errors.New("wrong checksum")
	case entryType(s.stream()[0]) != streamExtension:
		return errors.New("it has no stream extension")
	}
	end := namesEnd(int(s.stream()[nameLengthAt]))
	if end == namesAt || end > len(s) {
		return errors.New("its name's length is out of range")
	}
	for at := namesAt; at < len(s); at += entrySize {
		if t := entryType(s[at]); t != fileName && (at < end || t&benign == 0) {
			return fmt.Errorf("an entry of type %#02x is out of place in it", s[at])
		}
	}
	return nil
}

func (f *format) Decode(entries []byte) (tree.Record, error) {
	s := set(entries)
	if err := s.check(); err != nil {
		return tree.Record{}, err
	}
	size, valid := le.Uint64(s.stream()[dataLengthAt:]), le.Uint64(s.stream()[validDataLengthAt:])
	if size > uint64(f.heap.Data().Size) || valid > size {
		return tree.Record{}, fmt.Errorf("its length, %d bytes with %d valid, is out of range", size, valid)
	}
	r := tree.Record{
		Attributes: tree.Attributes(s[fileAttributesAt]),
		Size:       int64(size),
		Valid:      int64(valid),
		Created:    createTime.get(s),
		Modified:   lastModifiedTime.get(s),
		Accessed:   lastAccessedTime.get(s),
		Tag:        s.tag(),
	}
	if size > 0 {
		r.First = heap.Cluster(le.Uint32(s.stream()[firstClusterAt:]))
		r.Contiguous = generalFlags(s.stream()[secondaryFlagsAt])&noFatChain != 0
	}
	return r, nil
}

func (*format) Encode(entries []byte, r tree.Record) volume.Generation {
	s := set(entries)
	s[fileAttributesAt] = byte(r.Attributes)
	createTime.put(s, r.Created)
	lastModifiedTime.put(s, r.Modified)
	lastAccessedTime.put(s, r.Accessed)

	stream := s.stream()
	flags := generalFlags(stream[secondaryFlagsAt])&^noFatChain | allocationPossible
	if r.Contiguous {
		flags |= noFatChain
	}
	stream[secondaryFlagsAt] = byte(flags)
	le.PutUint64(stream[validDataLengthAt:], uint64(r.Valid))
	le.PutUint32(stream[firstClusterAt:], uint32(r.First))
	le.PutUint64(stream[dataLengthAt:], uint64(r.Size))
	le.PutUint16(s[setChecksumAt:], s.checksum())
	return s.tag()
}

// tag covers the name, the creation time and its hundredths.
func (s set) tag() volume.Generation {
	tag := tree.EmptyTag
	for i, length := 0, int(s.stream()[nameLengthAt]); i < length; i += unitsPerEntry {
		tag = tag.Add(s[unitAt(i):][:2*min(length-i, unitsPerEntry)])
	}
	return volume.Generation(tag.Add(s[createTime.timestamp:][:4]).Add(s[createTime.hundredths:][:1]))
}

func (*format) Names(_, entries []byte) tree.Names {
	s := set(entries)
	if len(s) <= namesAt {
		return tree.Names{}
	}
	units := make([]uint16, 0, tree.MaxNameLength)
	for i := 0; i < int(s.stream()[nameLengthAt]) && unitAt(i) < len(s); i++ {
		units = append(units, le.Uint16(s[unitAt(i):]))
	}
	return tree.Names{Name: string(utf16.Decode(units))}
}

// Compose keeps a vendor's entries after the name.
func (f *format) Compose(name string, old []byte, _ func(string) bool) ([]byte, tree.Names, error) {
	units := tree.AppendUnits(make([]uint16, 0, tree.MaxNameLength), name)
	s := make(set, namesEnd(len(units)))
	copy(s[:namesAt], old)
	for at := namesAt; at < len(old); at += entrySize {
		if entryType(old[at]) != fileName {
			s = append(s, old[at:][:entrySize]...)
		}
	}
	if len(s) > maxSetSlots*entrySize {
		return nil, tree.Names{}, volume.ErrNameTooLong
	}
	var hash uint16
	for i, unit := range units {
		s[unitAt(i)&^(entrySize-1)] = byte(fileName)
		le.PutUint16(s[unitAt(i):], unit)
		hash = checksum16(hash, byte(f.upcase[unit]), byte(f.upcase[unit]>>8))
	}
	s[0], s[secondaryCountAt] = byte(file), byte(len(s)/entrySize-1)
	s.stream()[0], s.stream()[nameLengthAt] = byte(streamExtension), byte(len(units))
	le.PutUint16(s.stream()[nameHashAt:], hash)
	return s, tree.Names{Name: name}, nil
}

func (f *format) Owned(e *tree.Entry) heap.Stream {
	var flags generalFlags
	switch t := entryType(e[0]); {
	case t == allocationBitmap, t == upcaseTable:
		flags = allocationPossible
	case t&(inUse|benign|secondary) == inUse|benign|secondary:
		flags = generalFlags(e[secondaryFlagsAt])
	case t&(inUse|benign) == inUse|benign:
		flags = generalFlags(e[primaryFlagsAt])
	}
	if flags&allocationPossible == 0 {
		return heap.Stream{}
	}
	size := min(le.Uint64(e[dataLengthAt:]), uint64(f.heap.Data().Size))
	return heap.Stream{
		First:      heap.Cluster(le.Uint32(e[firstClusterAt:])),
		Length:     f.heap.ClustersFor(int64(size)),
		Contiguous: flags&noFatChain != 0,
	}
}

func (*format) Created(e *tree.Entry) dostime.Stamp { return createTime.get(e[:]) }

func (*format) Erase(e *tree.Entry) { e[0] &^= byte(inUse) }

func (*format) Dots(tree.Record, heap.Cluster) []byte { return nil }
