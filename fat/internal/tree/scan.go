package tree

import (
	"iter"

	"github.com/imgnfs/imgnfs/fat/internal/heap"
)

func slotsIn(entries []byte) slot { return slot(len(entries) / EntrySize) }

func (v *Volume) slotOffset(d *directory, s slot) int64 {
	off := int64(s) * EntrySize
	if d.chain == nil {
		return d.area.Start + off
	}
	diskOffset, _ := v.heap.Place(d.chain, off)
	return diskOffset
}

// entriesAt returns the entries from a slot to the end of its block, which must not be changed.
func (v *Volume) entriesAt(d *directory, s slot) ([]byte, error) {
	return v.heap.Metadata(d.area, v.slotOffset(d, s))
}

// setAt returns the entry in a slot, with any secondary ones that belong to it.
func (v *Volume) setAt(d *directory, s slot) (Kind, []byte, error) {
	block, err := v.entriesAt(d, s)
	if err != nil {
		return 0, nil, err
	}
	return v.gather(d, s, block)
}

// gather is setAt with the slot's block at hand. It copies only a set that goes on in another block.
// A set that is cut short is returned so, for Decode to refuse.
func (v *Volume) gather(d *directory, s slot, block []byte) (Kind, []byte, error) {
	kind, slots := v.format.Classify((*Entry)(block))
	size := EntrySize
	for ; size < slots*EntrySize; size += EntrySize {
		if size == len(block) {
			next := s + slotsIn(block)
			if next >= v.capacity(d) {
				break
			}
			more, err := v.entriesAt(d, next)
			if err != nil {
				return 0, nil, err
			}
			block = append(block[:size:size], more[:min(len(more), slots*EntrySize-size)]...)
		}
		if kind, _ := v.format.Classify((*Entry)(block[size:])); kind != Secondary {
			break
		}
	}
	return kind, block[:size:size], nil
}

// scan visits the sets and single entries that start before end, until visit returns false.
func (v *Volume) scan(d *directory, end slot, visit func(slot, Kind, []byte) bool) (err error) {
	var block []byte
	for s := slot(0); s < end; {
		if len(block) == 0 {
			if block, err = v.entriesAt(d, s); err != nil {
				return err
			}
		}
		kind, set, err := v.gather(d, s, block)
		if err != nil || !visit(s, kind, set) {
			return err
		}
		s, block = s+slotsIn(set), block[min(len(set), len(block)):]
	}
	return nil
}

// owned visits the clusters that some entries hold, other than a node's contents.
func (v *Volume) owned(kind Kind, entries []byte) iter.Seq[heap.Stream] {
	return func(yield func(heap.Stream) bool) {
		for rest := entries; kind != Free && len(rest) > 0; rest = rest[EntrySize:] {
			if s := v.format.Owned((*Entry)(rest)); s.Length > 0 && !yield(s) {
				return
			}
		}
	}
}
