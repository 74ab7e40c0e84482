// Package hfsplus reads HFS+ and HFSX, the file systems of Mac OS 8.1 to macOS 10.12, as Apple's Technical
// Note TN1150 describes them. It never writes.
//
// It follows hard links to files and folders, expands compressed files, finds a volume inside an HFS wrapper,
// and replays a pending journal in memory. Names are shown composed and with ":" for a stored "/", as Linux shows
// them, and are found in either normal form. Resource forks and extended attributes are not shown.
//
// A [volume.Ref] is a catalog node id, with the creation date as its generation. A volume is safe for
// concurrent use. docs/reference/hfsplus.md has the limits.
package hfsplus

import (
	"errors"
	"fmt"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/internal/cookie"
	"github.com/imgnfs/imgnfs/formats/internal/damage"
	"github.com/imgnfs/imgnfs/volume"
)

// Options says how to open a volume. The zero value is usable.
type Options struct{}

// fileSystem is not changed after [Open], but for its caches.
type fileSystem struct {
	storage
	header volumeHeader
	// start is where allocation block zero is, which is not zero inside a wrapper.
	start     int64
	blockSize int64
	info      volume.Info
	root      volume.Ref

	catalog, extents, attributes btree
	// folding is nil if the catalog tells the cases apart.
	folding *foldTable
	links   linkFolders

	nodes   nodeCache
	strays  strayCache
	cookies cookie.Index[position]
}

// Open reads the volume in a region. It fails with [volume.ErrUnrecognised] for any other format, plain HFS
// included.
func Open(region *disk.Region, _ Options) (volume.Volume, error) {
	start, length, err := locateVolume(region)
	if err != nil {
		return nil, err
	}
	v, err := open(region, start, start+headerOffset)
	if damage.Is(err) {
		if spare, spareErr := open(region, start, start+length-headerOffset); spareErr == nil {
			spare.warn(volume.FromBackup, "its volume header is damaged, and the alternate one is read")
			return spare, nil
		}
	}
	if err != nil {
		return nil, err
	}
	return v, nil
}

func open(region *disk.Region, start, headerAt int64) (*fileSystem, error) {
	v := &fileSystem{storage: storage{region: region}, start: start}
	if err := v.readHeader(headerAt); err != nil {
		return nil, err
	}
	if err := v.replayJournal(); err != nil {
		return nil, err
	}
	if len(v.replayed) > 0 {
		if err := v.readHeader(headerAt); err != nil {
			return nil, err
		}
	}
	// Only some files need these two, and those get the error.
	v.extents.open(v, "the extents overflow file", extentsFileID, &v.header.ExtentsFile)
	v.attributes.open(v, "the attributes file", attributesFileID, &v.header.AttributesFile)
	if v.catalog.open(v, "the catalog", catalogFileID, &v.header.CatalogFile); v.catalog.err != nil {
		return nil, v.catalog.err
	}
	if v.header.Signature != signatureHFSX || v.catalog.header.KeyCompareType != compareBinary {
		v.folding = foldings()
	}
	root, label, err := v.recordOf(rootFolderID)
	if errors.Is(err, volume.ErrStale) || err == nil && root.kind() != folderRecord {
		err = damaged(v.catalog.name, "it has no root folder")
	}
	if err != nil {
		return nil, err
	}
	v.root = volume.Ref{ID: volume.NodeID(rootFolderID), Generation: volume.Generation(root.created())}
	v.links = v.findLinkFolders(root)
	v.describe(label.name)
	return v, nil
}

func (v *fileSystem) Root() volume.Ref { return v.root }

func damaged(structure, format string, args ...any) error {
	return &volume.CorruptError{Structure: structure, Problem: fmt.Sprintf(format, args...)}
}
