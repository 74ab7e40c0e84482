package hfsplus

import (
	"crypto/md5"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math"
	"math/bits"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// maxLinks is HFS_LINK_MAX in Apple's driver.
const maxLinks = 32767

// locateVolume finds the volume in the region: all of it, or what an HFS wrapper embeds.
func locateVolume(region *disk.Region) (start, length int64, err error) {
	if region.Present() < headerOffset+sectorSize {
		return 0, 0, volume.ErrUnrecognised
	}
	sector := make([]byte, sectorSize)
	if _, err := region.ReadAt(sector, headerOffset); err != nil {
		return 0, 0, err
	}
	var h volumeHeader
	var w wrapperHeader
	_, _ = binary.Decode(sector, be, &h)
	_, _ = binary.Decode(sector, be, &w)
	switch {
	case h.isKnown():
		return 0, region.Size(), nil
	case w.Signature != signatureHFS || w.EmbedSignature != signatureHFSPlus:
		return 0, 0, volume.ErrUnrecognised
	}
	size := int64(w.BlockSize)
	if size == 0 || size%sectorSize != 0 {
		return 0, 0, damaged("the HFS wrapper", "its block size is %d", size)
	}
	return int64(w.FirstBlockSector)*sectorSize + int64(w.EmbedStartBlock)*size, int64(w.EmbedBlockCount) * size, nil
}

func (h *volumeHeader) isKnown() bool {
	return h.Signature == signatureHFSPlus && h.Version == versionHFSPlus || h.Signature == signatureHFSX && h.Version == versionHFSX
}

func (h *volumeHeader) lastMountedBy() string { return string(h.LastMountedVersion[:]) }

func (v *fileSystem) readHeader(at int64) error {
	const structure, maxBlockSize = "the volume header", 1 << 30
	h := &v.header
	if err := v.decode(at, be, h); err != nil {
		return err
	}
	if !h.isKnown() {
		return damaged(structure, "it has no signature")
	}
	if h.BlockSize < sectorSize || h.BlockSize > maxBlockSize || bits.OnesCount32(h.BlockSize) != 1 {
		return damaged(structure, "its block size is %d", h.BlockSize)
	}
	v.blockSize = int64(h.BlockSize)
	return nil
}

func (v *fileSystem) warn(kind volume.ConditionKind, detail string) {
	v.info.Conditions = append(v.info.Conditions, volume.Condition{Kind: kind, Detail: detail})
}

func (v *fileSystem) describe(label unistr) {
	h := &v.header
	// File handles hold this digest, so its recipe must not change.
	digest := sha256.Sum256(fmt.Appendf(nil, "hfsplus %x %d %d", h.VolumeID, h.CreateDate, h.BlockSize))
	v.info = volume.Info{
		Format: "HFS+", Label: compose(label.text()), UUID: h.uuid(), Identity: volume.Identity(digest[:]),
		Features:  volume.Owners | volume.Symlinks | volume.HardLinks,
		BlockSize: int(h.BlockSize), MaxNameLength: maxNameLength, MaxLinks: maxLinks,
		MaxFileSize: v.maxForkSize(), MaxFileID: volume.FileID(h.NextCatalogID), TimeResolution: time.Second,
		Conditions: v.info.Conditions,
	}
	if h.Signature == signatureHFSX {
		v.info.Format = "HFSX"
	}
	if v.folding != nil {
		v.info.Features |= volume.FoldsCase
	}
	if v.links.folders != 0 {
		v.info.Features |= volume.SharedDirectories
	}
	if h.Attributes&nodeIDsReused != 0 {
		v.info.MaxFileID = math.MaxUint32
	}
	if h.Attributes&volumeInconsistent != 0 {
		v.warn(volume.Damaged, "errors are recorded in it")
	}
	if h.Attributes&(volumeUnmounted|bootInconsistent) != volumeUnmounted {
		v.warn(volume.Dirty, "it was not unmounted cleanly")
	}
	if v.start+int64(h.TotalBlocks)*v.blockSize > v.region.Present() {
		v.warn(volume.CutOff, "it is larger than its partition or image")
	}
}

func (v *fileSystem) maxForkSize() int64 { return math.MaxUint32 * v.blockSize }

// uuid is the version 3 UUID that macOS and blkid derive from the volume's 64-bit id.
func (h *volumeHeader) uuid() string {
	const namespace = "\xb3\xe2\x0f\x39\xf2\x92\x11\xd6\x97\xa4\x00\x30\x65\x43\xec\xac"
	if h.VolumeID == [8]byte{} {
		return ""
	}
	u := md5.Sum(append([]byte(namespace), h.VolumeID[:]...))
	u[6], u[8] = u[6]&0x0F|0x30, u[8]&0x3F|0x80
	return fmt.Sprintf("%x-%x-%x-%x-%x", u[:4], u[4:6], u[6:8], u[8:10], u[10:])
}

func (v *fileSystem) Info() volume.Info { return v.info }

func (v *fileSystem) Usage() (volume.Usage, error) {
	free := int64(min(v.header.FreeBlocks, v.header.TotalBlocks)) * v.blockSize
	return volume.Usage{TotalBytes: int64(v.header.TotalBlocks) * v.blockSize, FreeBytes: free, AvailableBytes: free}, nil
}
