// Package squashfs reads SquashFS 4, the compressed file system of firmware, live discs, snaps and AppImages,
// with any of its compressors: gzip, xz, zstd, LZ4, LZO and LZMA. It never writes.
//
// A [volume.Ref] is an inode's place in the inode table, so it needs no export table. Its generation is a digest of
// that place and of the volume's metadata. A volume is safe for concurrent use. docs/reference/squashfs.md has
// the limits.
package squashfs

import (
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"math/bits"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/internal/cookie"
	"github.com/imgnfs/imgnfs/formats/squashfs/internal/codec"
	"github.com/imgnfs/imgnfs/volume"
)

// maxDigested bounds what is read of each end of the metadata to identify a volume.
const maxDigested = 8 << 20

// Options says how to open a volume. The zero value is usable.
type Options struct{}

// fileSystem is not changed after [Open], but for its caches.
type fileSystem struct {
	region *disk.Region
	super  superblock
	decode codec.Decoder
	info   volume.Info
	root   volume.Ref
	// owners are the users and groups, to which inodes refer by index.
	owners []uint32

	parents    parentCache
	blockLists blockListCache
	cookies    cookie.Index[position]
}

// Open reads the volume in a region, which may go on after it. It fails with [volume.ErrUnrecognised] for any
// other format.
func Open(region *disk.Region, _ Options) (volume.Volume, error) {
	if region.Present() < superblockSize {
		return nil, volume.ErrUnrecognised
	}
	raw := make([]byte, superblockSize)
	if _, err := region.ReadAt(raw, 0); err != nil {
		return nil, err
	}
	v := &fileSystem{region: region}
	_, _ = binary.Decode(raw, le, &v.super)
	if err := v.checkSuperblock(); err != nil {
		return nil, err
	}
	if err := v.describe(raw); err != nil {
		return nil, err
	}
	if err := v.readOwners(); err != nil {
		return nil, err
	}
	root, err := v.readInode(v.super.Root)
	if err != nil {
		return nil, err
	}
	if root.Type != volume.Directory {
		return nil, damaged("the root", "it is no directory")
	}
	v.root = root.Ref
	return v, nil
}

func (v *fileSystem) checkSuperblock() error {
	s := &v.super
	// Every version has its number in the same place.
	switch v.decode = codec.Decoders[s.Compressor]; {
	case string(s.Magic[:]) == magicBigEndian:
		return &volume.UnsupportedError{What: fmt.Sprintf("big-endian SquashFS %d.%d", bits.ReverseBytes16(s.Major), bits.ReverseBytes16(s.Minor))}
	case string(s.Magic[:]) != magic:
		return volume.ErrUnrecognised
	case s.Major != majorVersion || s.Minor != 0:
		return &volume.UnsupportedError{What: fmt.Sprintf("SquashFS %d.%d", s.Major, s.Minor)}
	case s.BlockLog < minBlockLog || s.BlockLog > maxBlockLog || s.BlockSize != 1<<s.BlockLog:
		return damaged("the SquashFS superblock", "its block size is impossible")
	case v.decode == nil:
		return &volume.UnsupportedError{What: fmt.Sprint("SquashFS with the compressor ", s.Compressor)}
	case s.InodeTable < superblockSize || s.InodeTable >= s.DirectoryTable || s.DirectoryTable >= s.BytesUsed:
		return damaged("the SquashFS superblock", "its tables are out of order")
	case s.BytesUsed > uint64(v.region.Present()):
		// No file can be found without the tables, which come last.
		return damaged("the SquashFS volume", "it is cut short, to %d of its %d bytes", v.region.Present(), s.BytesUsed)
	}
	return nil
}

// describe identifies the volume by its metadata, as it has no UUID and reproducible builds give it no time.
// The recipe is a stored format.
func (v *fileSystem) describe(super []byte) error {
	digest := xxhash.New()
	_, _ = digest.Write(super)
	start, end := int64(v.super.InodeTable), int64(v.super.BytesUsed)
	headEnd := min(end, start+maxDigested)
	tailStart := max(headEnd, end-maxDigested)
	tables := io.MultiReader(io.NewSectionReader(v.region, start, headEnd-start), io.NewSectionReader(v.region, tailStart, end-tailStart))
	if _, err := io.CopyBuffer(digest, tables, make([]byte, min(end-start, 1<<20))); err != nil {
		return err
	}
	v.info = volume.Info{
		Format: "SquashFS", Identity: volume.Identity(digest.Sum(nil)),
		Features:  volume.Owners | volume.Symlinks | volume.HardLinks | volume.Xattrs | volume.CountsUncompressed,
		BlockSize: int(v.super.BlockSize), MaxNameLength: maxNameLength, MaxLinks: math.MaxUint32, MaxFileSize: math.MaxInt64,
		MaxFileID: volume.FileID(v.super.Inodes), TimeResolution: time.Second,
	}
	return nil
}

func (v *fileSystem) readOwners() error {
	const perBlock = metadataSize / idSize
	var c cursor
	for i := range uint32(v.super.IDs) {
		if i%perBlock == 0 {
			c = v.element(v.super.IDTable, i, idSize)
		}
		if v.owners = append(v.owners, c.uint32()); c.err != nil {
			return c.err
		}
	}
	return nil
}

func (v *fileSystem) Info() volume.Info { return v.info }

func (v *fileSystem) Root() volume.Ref { return v.root }

func (v *fileSystem) Usage() (volume.Usage, error) {
	return volume.Usage{TotalBytes: int64(v.super.BytesUsed), TotalNodes: uint64(v.super.Inodes)}, nil
}

func damaged(structure, format string, args ...any) error {
	return &volume.CorruptError{Structure: structure, Problem: fmt.Sprintf(format, args...)}
}
