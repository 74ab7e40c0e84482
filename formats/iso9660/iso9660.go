// Package iso9660 reads ISO 9660 (ECMA-119), the file system of CDs and of installer images. It never writes.
//
// A disc may describe its files more than once. The engine serves Rock Ridge if it is there, with its owners,
// links, devices, deep directories and zisofs compression. Otherwise it serves Joliet, or else the plain
// names, both without ";1" and matched in any case. Of several sessions it serves the last.
//
// A node's id is the offset of its directory record, and its generation a digest of that record. A
// directory's record is its own ".", and hard links all take the first of their records.
package iso9660

import (
	"crypto/sha256"
	"fmt"
	"math"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/internal/optical"
	"github.com/imgnfs/imgnfs/volume"
)

// Options says how to open a volume. It has no fields yet.
type Options struct{}

// naming is the kind of directory tree that is served.
type naming uint8

const (
	plain naming = iota
	joliet
	rockRidge
)

// disc is one tree of one session.
type disc struct {
	region    *disk.Region
	blockSize int64
	root      volume.NodeID
	naming    naming
	// skip is the count of bytes that come before the entries in each system use area.
	skip int
	// rootSkip is the same for the root's ".", which says what skip is.
	rootSkip int
	links    hardLinks
}

// Open reads the volume in a region. It fails with [volume.ErrUnrecognised] if that holds another format.
func Open(region *disk.Region, _ Options) (volume.Volume, error) {
	s, err := lastSession(region)
	if err != nil {
		return nil, err
	}
	d, root, err := s.bestTree(region)
	if err != nil {
		return nil, err
	}
	identity := sha256.Sum256(append([]byte("iso9660"), s.primary[:descriptorApplicationUse]...))
	info := volume.Info{
		Format: "ISO 9660", Label: s.primary.label(), UUID: s.primary.uuid(), Identity: volume.Identity(identity[:]),
		Features: volume.FoldsCase, BlockSize: int(d.blockSize), MaxNameLength: maxIdentifier, MaxLinks: 1,
		MaxFileSize: maxExtents * math.MaxUint32, MaxFileID: d.FileID(volume.NodeID(s.end)), TimeResolution: time.Second,
		Conditions: optical.CutOff(region, s.end),
	}
	switch d.naming {
	case rockRidge:
		info.Features, info.MaxNameLength, info.MaxLinks = volume.Owners|volume.Symlinks|volume.HardLinks, maxName, math.MaxUint32
	case joliet:
		info.MaxNameLength = maxIdentifier / 2
	case plain:
	}
	return optical.New(region, d, optical.Summary{Info: info, Usage: volume.Usage{TotalBytes: s.end}, Root: root.Ref}), nil
}

// bestTree falls back on the other tree if the better one's root is damaged. As in Linux, Rock Ridge also
// gives way if its root is empty, since some writers put the files only into Joliet's tree.
func (s *session) bestTree(region *disk.Region) (*disc, volume.Attr, error) {
	d, root, err := openTree(region, s.primary, plain)
	if s.joliet == nil || err != nil && !optical.IsDamage(err) || err == nil && d.naming == rockRidge && !d.isEmpty() {
		return d, root, err
	}
	other, otherRoot, otherErr := openTree(region, s.joliet, joliet)
	if optical.IsDamage(otherErr) || err == nil && otherErr == nil && other.isEmpty() {
		return d, root, err
	}
	return other, otherRoot, otherErr
}

// isEmpty is false for a root that cannot be read, so that its listing gives the error.
func (d *disc) isEmpty() bool {
	hasEntries := false
	err := d.eachRecord(d.root, func(r record, _ int64) bool {
		hasEntries = !r.isSelf() && !r.isParent()
		return !hasEntries
	})
	return err == nil && !hasEntries
}

func openTree(region *disk.Region, from descriptor, names naming) (*disc, volume.Attr, error) {
	d := &disc{region: region, blockSize: from.blockSize(), naming: names}
	d.root = volume.NodeID(d.dataOffset(from.root()))
	self, err := d.record(int64(d.root))
	if err == nil && !self.isSelf() {
		err = damaged(int64(d.root), "the root does not start with its own entry")
	}
	if err == nil && names == plain {
		err = d.detectRockRidge(self)
	}
	if err != nil {
		return nil, volume.Attr{}, err
	}
	root, err := d.Attr(d.root)
	return d, root, err
}

// FileID is unique because no record is as short as 32 bytes.
func (d *disc) FileID(id volume.NodeID) volume.FileID { return volume.FileID(id / 32) }

func damaged(at int64, problem string) error {
	return &volume.CorruptError{Structure: fmt.Sprintf("the directory record at byte %d", at), Problem: problem}
}
