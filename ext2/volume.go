package ext2

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// Options adjusts how a volume is opened. The zero value is the default.
type Options struct{}

// Volume is an ext2, ext3 or ext4 file system.
type Volume struct {
	region *disk.Region
	super  superblock
	info   volume.Info
	root   volume.Ref

	usage    atomic.Pointer[volume.Usage]
	bitmaps  verifiedBitmaps
	findings findings
	tables   nameTables
}

var _ volume.Volume = (*Volume)(nil)

// Open reads the superblock and the root's inode. It fails with [volume.ErrUnrecognised] if the
// region holds no ext superblock, a [*volume.UnsupportedError] if a feature cannot be read, and a
// [*volume.CorruptError] if either structure is damaged.
func Open(region *disk.Region, _ Options) (*Volume, error) {
	super, err := readSuperblock(region)
	if err != nil {
		return nil, err
	}
	v := &Volume{region: region, super: super, info: super.describe(region.Present())}
	root, err := v.inode(rootInode)
	switch {
	case errors.Is(err, volume.ErrStale), err == nil && root.kind != volume.Directory:
		return nil, rootInode.damage("the root is not a directory in use")
	case err != nil:
		return nil, fmt.Errorf("reading the root directory: %w", err)
	}
	v.root = root.ref()
	return v, nil
}

// Root names the top directory.
func (v *Volume) Root() volume.Ref { return v.root }

// block is the only way to metadata. The caller has checked that the file system holds the block.
func (v *Volume) block(n blockNumber) ([]byte, error) {
	return v.region.Block(v.super.bytes(n), v.super.blockSize)
}
