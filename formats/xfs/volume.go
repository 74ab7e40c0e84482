package xfs

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/xfs/internal/layout"
	"github.com/imgnfs/imgnfs/formats/xfs/internal/xlog"
	"github.com/imgnfs/imgnfs/volume"
)

const maxNameLength = 255

// Options adjusts how a volume is read. It has no fields yet.
type Options struct{}

type fileSystem struct {
	region *disk.Region
	super  *layout.Superblock
	info   volume.Info
	root   volume.Ref
	// log is zero unless one was replayed.
	log xlog.Recovery

	inodes inodeCache
	linked linkedInodes

	mu    sync.Mutex // guards usage
	usage *volume.Usage
}

// Open reads the XFS volume in a region. It fails with [volume.ErrUnrecognised] if there is none, and with a
// [*volume.CorruptError] if its superblock or its root is damaged.
func Open(region *disk.Region, _ Options) (volume.Volume, error) {
	v := &fileSystem{region: region}
	if err := v.loadSuperblock(); err != nil {
		return nil, err
	}
	if err := v.replayLog(); err != nil {
		return nil, err
	}
	v.describe()
	v.inodes.allocate(region.CacheBudget()/4, v.super)
	root, err := v.follow(v.super.Root)
	if err != nil {
		return nil, err
	}
	if root.attr.Type != volume.Directory {
		return nil, root.damaged("it is the root, and no directory")
	}
	v.root = root.attr.Ref
	return v, nil
}

func (v *fileSystem) describe() {
	s := v.super
	label, _, _ := bytes.Cut(s.Label[:], []byte{0})
	digest := sha256.Sum256(append([]byte("xfs"), s.UUID[:]...))
	v.info = volume.Info{
		Format: "XFS", Label: string(label), UUID: s.UUID.String(), Identity: volume.Identity(digest[:]),
		Features:  volume.Owners | volume.Symlinks | volume.HardLinks | volume.Xattrs,
		BlockSize: int(s.BlockSize), MaxNameLength: maxNameLength, MaxLinks: math.MaxInt32, MaxFileSize: math.MaxInt64,
		MaxFileID:      volume.FileID(s.GroupCount)<<(s.GroupBlockLog+s.PerBlockLog) - 1,
		TimeResolution: time.Nanosecond, Conditions: v.info.Conditions,
	}
	if s.FoldsCase() {
		v.info.Features |= volume.FoldsCase
	}
	if missing := s.Size() - v.region.Present(); missing > 0 {
		v.warn(volume.CutOff, fmt.Sprintf("its last %d bytes are missing", missing))
	}
	if s.Has(layout.NeedsRepair) {
		v.warn(volume.Damaged, "it is marked as needing xfs_repair")
	}
}

func (v *fileSystem) warn(kind volume.ConditionKind, detail string) {
	v.info.Conditions = append(v.info.Conditions, volume.Condition{Kind: kind, Detail: detail})
}

func (v *fileSystem) Info() volume.Info { return v.info }

func (v *fileSystem) Root() volume.Ref { return v.root }
