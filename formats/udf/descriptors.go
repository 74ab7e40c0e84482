package udf

import (
	"cmp"

	"github.com/imgnfs/imgnfs/formats/internal/optical"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	recognitionStart = 32 << 10
	recognitionStep  = 2048
	maxRecognition   = 64
	anchorBlock      = 256
)

// blockSizes has the likeliest first. An image does not say which its medium had.
var blockSizes = []int64{2048, 512, 4096, 1024, 8192, 16384, 32768}

// descriptorSet holds the prevailing descriptors of a volume descriptor sequence.
type descriptorSet struct {
	primary    primaryDescriptor
	logical    logicalDescriptor
	partitions map[uint16]partitionDescriptor
	isReserve  bool
}

// end is the block after the last partition.
func (s *descriptorSet) end() (end int64) {
	for _, p := range s.partitions {
		end = max(end, p.start()+p.blocks())
	}
	return end
}

// recognise looks for the mark of ECMA-167 among the structures that follow the system area (2/8.3).
func (d *disc) recognise() error {
	var header [6]byte
	for i := range int64(maxRecognition) {
		at := recognitionStart + i*recognitionStep
		if at+recognitionStep > d.region.Present() {
			break
		}
		if _, err := d.region.ReadAt(header[:], at); err != nil {
			return err
		}
		// Each structure starts a block, so larger blocks leave gaps.
		switch name := string(header[1:]); {
		case name == "NSR02" || name == "NSR03":
			return nil
		case name == "TEA01" || i == 0 && name != "BEA01" && name != "CD001" && name != "CDW02":
			return volume.ErrUnrecognised
		}
	}
	return volume.ErrUnrecognised
}

// readSector bypasses the cache, since the block size may still be a guess.
func (d *disc) readSector(block int64) (descriptor, error) {
	data := make(descriptor, d.blockSize)
	_, err := d.region.ReadAt(data, block*d.blockSize)
	return data, err
}

// readWhole also reads the rest of a descriptor that is longer than a block.
func (d *disc) readWhole(block int64) (descriptor, error) {
	data, err := d.readSector(block)
	if err == nil && data.hasTag() && data.checkedLength() > len(data) {
		data = make(descriptor, (int64(data.checkedLength())+d.blockSize-1)&^(d.blockSize-1))
		_, err = d.region.ReadAt(data, block*d.blockSize)
	}
	return data, err
}

func (d *disc) lastBlock() int64 { return d.region.Present()/d.blockSize - 1 }

// findDescriptors also settles the block size.
func (d *disc) findDescriptors() (*descriptorSet, error) {
	if err := d.recognise(); err != nil {
		return nil, err
	}
	var damage error
	// An unclosed disc has its anchor at block 512.
	for place := range 4 {
		for _, d.blockSize = range blockSizes {
			set, err := d.followAnchor([]int64{anchorBlock, d.lastBlock(), d.lastBlock() - anchorBlock, 2 * anchorBlock}[place], 0)
			if set != nil {
				return d.lastSession(set), nil
			} else if err != nil && !optical.IsDamage(err) {
				return nil, err
			}
			damage = cmp.Or(damage, err)
		}
	}
	return nil, cmp.Or(damage, damaged("the UDF volume", "it has no anchor"))
}

// lastSession prefers an anchor at the disc's end that leads past all of the first session.
func (d *disc) lastSession(first *descriptorSet) *descriptorSet {
	for _, block := range []int64{d.lastBlock(), d.lastBlock() - anchorBlock} {
		// A drive often cannot read a disc's last blocks.
		if set, _ := d.followAnchor(block, first.end()); set != nil {
			return set
		}
	}
	return first
}

// followAnchor returns nothing if the block has no anchor, or one that leads to before a given block.
func (d *disc) followAnchor(block, from int64) (*descriptorSet, error) {
	if block < anchorBlock || block > d.lastBlock() {
		return nil, nil
	}
	data, err := d.readSector(block)
	if err != nil || data.id() != tagAnchor || !data.isSound(block) || anchor(data).main().block < from {
		return nil, err
	}
	set, err := d.readSequence(anchor(data).main())
	if optical.IsDamage(err) {
		if set, _ = d.readSequence(anchor(data).reserve()); set != nil {
			set.isReserve, err = true, nil
		}
	}
	return set, err
}

func prevailing[D ~[]byte](old D, found descriptor) D {
	if old == nil || found.sequenceNumber() >= descriptor(old).sequenceNumber() {
		return D(found)
	}
	return old
}

func (d *disc) readSequence(next extent) (*descriptorSet, error) {
	set := &descriptorSet{partitions: map[uint16]partitionDescriptor{}}
	for left := int64(maxSequence); next.length > 0 && left > 0; {
		data, err := d.readWhole(next.block)
		if err != nil {
			return nil, err
		}
		if !data.isSound(next.block) || data.id() == tagTerminator {
			break
		}
		blocks := int64(len(data)) / d.blockSize
		next, left = extent{next.block + blocks, next.length - int64(len(data))}, left-blocks
		switch data.id() {
		case tagPointer:
			next = pointerDescriptor(data).next()
		case tagPrimary:
			set.primary = prevailing(set.primary, data)
		case tagLogical:
			set.logical = prevailing(set.logical, data)
		case tagPartition:
			number := partitionDescriptor(data).number()
			set.partitions[number] = prevailing(set.partitions[number], data)
		}
	}
	if set.primary == nil || set.logical == nil || len(set.partitions) == 0 || set.logical.blockSize() != d.blockSize {
		return nil, damaged("the sequence of UDF volume descriptors", "one of them is missing or wrong")
	}
	return set, nil
}
