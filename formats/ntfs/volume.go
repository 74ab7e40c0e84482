package ntfs

import (
	"errors"
	"fmt"
	"math/bits"
	"sync"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/internal/cookie"
	"github.com/imgnfs/imgnfs/formats/internal/damage"
	"github.com/imgnfs/imgnfs/volume"
)

// maxLinks is Windows's limit on the names of a file.
const maxLinks = 1024

// Options adjusts how a volume is read. It has no fields yet.
type Options struct{}

type ntfsVolume struct {
	geometry
	region *disk.Region
	mft    *stream
	upCase *upCaseTable
	info   volume.Info
	root   volume.Ref

	files   fileCache
	stats   statCache
	cookies cookie.Index[position]

	mu    sync.Mutex // guards usage
	usage *volume.Usage
}

// Open reads the NTFS volume in a region. It fails with [volume.ErrUnrecognised] if there is none, and with a
// [*volume.CorruptError] if its MFT or its root cannot be found.
func Open(region *disk.Region, _ Options) (volume.Volume, error) {
	g, err := readGeometry(region)
	if err != nil {
		return nil, err
	}
	v := &ntfsVolume{geometry: g, region: region, info: volume.Info{
		Format:         "NTFS",
		UUID:           fmt.Sprintf("%016X", g.boot.SerialNumber),
		Identity:       g.identity(),
		Features:       volume.Symlinks | volume.HardLinks | volume.FoldsCase,
		BlockSize:      1 << g.clusterShift,
		MaxNameLength:  maxNameUnits,
		MaxLinks:       maxLinks,
		MaxFileSize:    maxBytes,
		TimeResolution: tick,
	}}
	v.files.budget = region.CacheBudget() / 4
	if missing := g.size() - region.Present(); missing > 0 {
		v.note(volume.CutOff, fmt.Sprintf("its last %d bytes are missing", missing))
	}
	if err := v.openMFT(); err != nil {
		return nil, err
	}
	v.info.MaxFileID = volume.FileID(v.recordCount())
	v.stats.allocate(v.recordCount(), region.CacheBudget()/16)
	root, err := v.follow(reference(rootRecord))
	if err != nil {
		return nil, err
	}
	v.root = root.Ref
	for _, step := range []func() error{v.loadUpCase, v.readVolumeFile, v.checkHibernation, v.checkLog} {
		if err := step(); damage.Is(err) {
			v.note(volume.Damaged, err.Error())
		} else if err != nil && !damage.IsOrMissing(err) {
			return nil, err
		}
	}
	return v, nil
}

func (v *ntfsVolume) note(kind volume.ConditionKind, detail string) {
	v.info.Conditions = append(v.info.Conditions, volume.Condition{Kind: kind, Detail: detail})
}

// openMFT falls back on $MFTMirr, and then on as much of the MFT as can be found.
func (v *ntfsVolume) openMFT() error {
	err := v.loadMFT(v.boot.MFTCluster)
	if !damage.Is(err) && !errors.Is(err, disk.ErrCutOff) {
		return err
	}
	partial := v.mft
	if v.loadMFT(v.boot.MirrorCluster) == nil {
		v.note(volume.FromBackup, "the first record of its MFT is damaged, so the mirror is read")
		return nil
	}
	if v.mft = partial; v.recordCount() < firstUserRecord {
		return err
	}
	v.note(volume.Damaged, "part of its MFT cannot be found: "+err.Error())
	return nil
}

func (v *ntfsVolume) loadUpCase() error {
	v.upCase = new(upCaseTable)
	table := make([]byte, 2*len(v.upCase))
	err := v.readData(reference(upCaseRecord), table)
	for unit := range v.upCase {
		v.upCase[unit] = le.Uint16(table[2*unit:])
	}
	if last := len(v.upCase) - 1; err == nil && (v.upCase['a'] != 'A' || int(v.upCase[last]) != last) {
		err = upCaseRecord.damaged("it holds no up-case table")
	}
	if err != nil {
		v.upCase.fillFromUnicode()
	}
	return err
}

// readData fills p from the start of a file that Open needs.
func (v *ntfsVolume) readData(ref reference, p []byte) error {
	file, err := v.partsOf(ref)
	if err != nil {
		return err
	}
	if err = file.dataStream.readAt(p, 0); errors.As(err, new(*volume.UnsupportedError)) {
		return ref.number().damaged("it is marked as compressed")
	}
	return err
}

func (v *ntfsVolume) Info() volume.Info { return v.info }

func (v *ntfsVolume) Root() volume.Ref { return v.root }

func (v *ntfsVolume) Usage() (volume.Usage, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.usage == nil {
		used, err := v.countUsedClusters()
		if err != nil {
			return volume.Usage{}, err
		}
		free := (v.clusters - used) << v.clusterShift
		v.usage = &volume.Usage{TotalBytes: v.size(), FreeBytes: free, AvailableBytes: free}
	}
	return *v.usage, nil
}

// countUsedClusters takes clusters that the image lacks for used, which also bounds its work.
func (v *ntfsVolume) countUsedClusters() (int64, error) {
	bitmap, err := v.partsOf(reference(bitmapRecord))
	if err != nil {
		return 0, err
	}
	present := min(v.clusters, v.region.Present()>>v.clusterShift)
	if bitmap.dataStream.size*8 < present {
		return 0, bitmapRecord.damaged("the bitmap is shorter than the volume")
	}
	used, buffer := v.clusters-present, make([]byte, 64<<10)
	for first := int64(0); first < present; first += int64(8 * len(buffer)) {
		count := min(present-first, int64(8*len(buffer)))
		part := buffer[:(count+7)/8]
		if err := bitmap.dataStream.readAt(part, first/8); err != nil {
			return 0, err
		}
		part[len(part)-1] &= 0xFF >> (-count & 7)
		for _, b := range part {
			used += int64(bits.OnesCount8(b))
		}
	}
	return used, nil
}
