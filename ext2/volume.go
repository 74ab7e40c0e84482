package ext2

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// Options adjusts how a volume is opened. The zero value is the default.
type Options struct {
	// IgnoreBackups has [Open] look only at the primary superblock, which saves some reads far into the region.
	IgnoreBackups bool
}

// fileSystem is an ext2, ext3 or ext4 file system.
type fileSystem struct {
	region *disk.Region
	super  superblock
	info   volume.Info
	root   volume.Ref
	// replay is set if the region shows a journal's changes that are not in place.
	replay *replay

	usage    atomic.Pointer[volume.Usage]
	bitmaps  verifiedBitmaps
	findings findings
	tables   nameTables
	tags     tagTable
	links    sharedLinkIndex
}

// Open reads the superblock and the root's inode, and replays a pending journal in memory. It fails
// with [volume.ErrUnrecognised] if the region holds no ext superblock, a [*volume.UnsupportedError]
// if a feature cannot be read, and a [*volume.CorruptError] if the root is damaged, or the
// superblock and its backup are.
func Open(region *disk.Region, options Options) (volume.Volume, error) {
	if options.IgnoreBackups {
		if _, err := readSuperblock(region, superblockOffset); err != nil {
			return nil, err
		}
	}
	v, err := open(region)
	if err != nil {
		return nil, err
	}
	return v, nil
}

func open(region *disk.Region) (*fileSystem, error) {
	super, err := readSuperblock(region, superblockOffset)
	if err != nil {
		return openByBackup(region, err)
	}
	v := newFileSystem(region, super)
	if has(super.incompat, incompatRecover) {
		v, err = v.replayed()
	} else {
		err = v.readRoot()
	}
	if err != nil {
		return nil, err
	}
	return v, nil
}

func newFileSystem(region *disk.Region, super superblock) *fileSystem {
	return &fileSystem{region: region, super: super, info: super.describe(region.Present())}
}

func (v *fileSystem) readRoot() error {
	root, err := v.inode(rootInode)
	switch {
	case errors.Is(err, volume.ErrStale), err == nil && root.kind != volume.Directory:
		return rootInode.damage("the root is not a directory in use")
	case err != nil:
		return fmt.Errorf("reading the root directory: %w", err)
	}
	v.root = root.ref()
	return nil
}

// Root names the top directory.
func (v *fileSystem) Root() volume.Ref { return v.root }

// block is the only way to metadata. The caller has checked that the file system holds the block.
func (v *fileSystem) block(n blockNumber) ([]byte, error) {
	return v.region.Block(v.super.bytes(n), v.super.blockSize)
}
