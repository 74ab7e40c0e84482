// Package udf reads the Universal Disk Format (ECMA-167 and OSTA UDF 1.02 to 2.60), the file system of DVDs,
// Blu-ray discs and Windows installers, and of some drives. It never writes.
//
// It reads physical, sparable, virtual and metadata partitions, with blocks of 512 bytes to 32 KiB. Named
// streams and extended attributes are not shown.
//
// A node's id is the partition and block of its file entry, and its generation the low half of its unique id.
package udf

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/internal/optical"
	"github.com/imgnfs/imgnfs/volume"
)

// Options says how to open a volume. It has no fields yet.
type Options struct{}

const (
	maxRevision = 0x260
	// maxName is in characters of Latin-1. A name with any other has room for half as many.
	maxName = 254
	// maxSequence bounds each sequence of descriptors, in blocks.
	maxSequence = 4096
)

// disc is one logical volume.
type disc struct {
	region    *disk.Region
	blockSize int64
	// partitions are by their reference number.
	partitions []*partition
	// label is set if a virtual allocation table has a later one than the logical volume's.
	label string
}

// Open reads the volume in a region. It fails with [volume.ErrUnrecognised] if that holds another format.
func Open(region *disk.Region, _ Options) (volume.Volume, error) {
	d := &disc{region: region}
	set, err := d.findDescriptors()
	if err != nil {
		return nil, err
	}
	if err := d.mapPartitions(set); err != nil {
		return nil, err
	}
	root, err := d.findRoot(set.logical.fileSet())
	if err != nil {
		return nil, err
	}
	identity := sha256.Sum256(slices.Concat([]byte("udf"), set.primary.volumeSet(), set.primary.recorded()))
	last := d.partitions[len(d.partitions)-1]
	s := optical.Summary{Root: root.Ref, Info: volume.Info{
		Format: "UDF", Label: set.logical.label(), UUID: uuidOf(decodeField(set.primary.volumeSet())), Identity: volume.Identity(identity[:]),
		Features: volume.Owners | volume.Symlinks | volume.HardLinks, BlockSize: int(d.blockSize), MaxNameLength: maxName,
		MaxLinks: math.MaxUint16, MaxFileSize: math.MaxInt64, MaxFileID: last.firstID + volume.FileID(last.blocks), TimeResolution: time.Microsecond,
	}}
	if d.label != "" {
		s.Info.Label = d.label
	}
	for _, p := range set.partitions {
		s.Usage.TotalBytes += p.blocks() * d.blockSize
	}
	if set.isReserve {
		s.Info.Conditions = []volume.Condition{{Kind: volume.Damaged, Detail: "its volume descriptors are damaged, and their reserve copy is read"}}
	}
	// A disc that is written once has a partition of its full size, and is never marked as closed.
	if !slices.ContainsFunc(d.partitions, func(p *partition) bool { return p.table != nil }) {
		s.Info.Conditions = append(s.Info.Conditions, optical.CutOff(region, set.end()*d.blockSize)...)
		if err := d.readIntegrity(set.logical.integrity(), &s); err != nil {
			return nil, err
		}
	}
	return optical.New(region, d, s), nil
}

func (d *disc) findRoot(fileSet address) (root volume.Attr, err error) {
	block, err := d.descriptorAt(fileSet, tagFileSet)
	if err != nil {
		return root, err
	}
	if root, err = d.Attr(fileSetDescriptor(block).root().id()); err == nil && root.Type != volume.Directory {
		err = damaged("the root", "it is no directory")
	}
	return root, err
}

// readIntegrity takes the state and the free space from the last integrity descriptor. Files can be read without one.
func (d *disc) readIntegrity(next extent, s *optical.Summary) error {
	var last integrityDescriptor
	for i := 0; next.length > 0 && i < maxSequence; i++ {
		block, err := d.readSector(next.block)
		if err != nil && !optical.IsDamage(err) {
			return err
		}
		if err != nil || !block.isSound(next.block) || block.id() != tagIntegrity {
			break
		}
		last, next = integrityDescriptor(block), extent{next.block + 1, next.length - d.blockSize}
		if last.next().length > 0 {
			next = last.next()
		}
	}
	if last == nil {
		return nil
	}
	if revision := last.minimumRevision(); revision > maxRevision {
		return &volume.UnsupportedError{What: fmt.Sprintf("UDF %x.%02x", revision>>8, revision&0xFF)}
	}
	if last.isOpen() {
		s.Info.Conditions = append(s.Info.Conditions, volume.Condition{Kind: volume.Dirty, Detail: "it was not unmounted cleanly"})
	}
	for i, p := range d.partitions {
		if free := last.freeBlocks(i); p.host == nil && free <= p.blocks {
			s.Usage.FreeBytes = min(s.Usage.FreeBytes+free*d.blockSize, s.Usage.TotalBytes)
		}
	}
	s.Usage.AvailableBytes = s.Usage.FreeBytes
	return nil
}

// uuidOf does as blkid: the volume set's name should start with 16 hex digits, and other bytes stand in for missing ones.
func uuidOf(volumeSet string) string {
	if len(volumeSet) < 8 {
		return ""
	}
	start := (volumeSet + strings.Repeat("\x00", 8))[:16]
	switch digits := len(start) - len(strings.TrimLeft(start, "0123456789abcdefABCDEF")); {
	case digits == 16:
		return strings.ToLower(start)
	case digits >= 8:
		return strings.ToLower(start[:8]) + hex.EncodeToString([]byte(start[8:12]))
	}
	return hex.EncodeToString([]byte(start[:8]))
}

func damaged(structure, problem string) error {
	return &volume.CorruptError{Structure: structure, Problem: problem}
}
