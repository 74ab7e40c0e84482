package fat

import (
	"crypto/sha256"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/volume"
)

// noLabel is what formatters write for want of a label.
const noLabel = "NO NAME"

// Info implements [volume.Volume].
func (v *Volume) Info() volume.Info {
	info := v.info
	info.Conditions = slices.Clone(info.Conditions)
	return info
}

func (v *Volume) describe(p parameters) (volume.Info, error) {
	info := volume.Info{
		Format:         fmt.Sprintf("FAT%d", v.width),
		Identity:       p.identity(),
		Features:       volume.FoldsCase,
		BlockSize:      int(v.clusterSize),
		MaxNameLength:  maxNameLength,
		MaxLinks:       1,
		MaxFileSize:    math.MaxUint32,
		TimeResolution: 2 * time.Second,
	}
	if p.serial != 0 {
		info.UUID = fmt.Sprintf("%04X-%04X", p.serial>>16, p.serial&0xFFFF)
	}
	var err error
	if info.Label, err = v.label(p); err != nil {
		return info, err
	}
	info.Conditions, err = v.conditions(p)
	return info, err
}

// identity is a stored format: changing it makes every handle stale.
func (p parameters) identity() volume.Identity {
	recipe := []byte("FAT")
	for _, field := range []int64{
		int64(p.serial), p.bytesPerSector, p.sectorsPerCluster, p.reservedSectors,
		p.fatCount, p.fatSectors, p.rootEntries, p.totalSectors,
	} {
		recipe = le.AppendUint32(recipe, uint32(field))
	}
	sum := sha256.Sum256(recipe)
	return volume.Identity(sum[:])
}

// label prefers the root's entry, because Windows changes only that.
func (v *Volume) label(p parameters) (string, error) {
	root, err := v.root()
	if err != nil {
		return "", err
	}
	stored := p.label
	err = v.scan(root, root.used, func(_ slot, e *entry) bool {
		if e.isLabel() {
			stored = e.name().unescaped()
		}
		return !e.isLabel()
	})
	if label := v.charset.decode(stored[:]); label != noLabel {
		return label, err
	}
	return "", err
}

func (v *Volume) conditions(p parameters) ([]volume.Condition, error) {
	var found []volume.Condition
	note := func(kind volume.ConditionKind, format string, args ...any) {
		found = append(found, volume.Condition{Kind: kind, Detail: fmt.Sprintf(format, args...)})
	}
	table := tableReader{volume: v, table: v.table}
	flags, err := table.entry(flagsEntry)
	if err != nil {
		return nil, err
	}
	hasFlags := v.width != fat12
	if p.state&stateDirty != 0 || hasFlags && flags&v.width.cleanShutdownBit() == 0 {
		note(volume.Dirty, "it was not unmounted cleanly")
	}
	if hasFlags && flags&v.width.noHardErrorBit() == 0 {
		note(volume.Damaged, "another system recorded disk errors on it")
	}
	if p.flags&noMirroring == 0 && v.table != v.firstFAT {
		note(volume.Damaged, "its first FAT is damaged, so a copy is read instead")
	}
	if v.excessClusters > 0 {
		note(volume.Damaged, "its FAT has no room for the last %d clusters", v.excessClusters)
	}
	if present := v.region.Present(); present < v.size {
		container := "image"
		if present == v.region.Size() {
			container = "partition or image"
		}
		note(volume.CutOff, "its last %d bytes, of %d, are beyond the end of the %s", v.size-present, v.size, container)
	}
	return found, nil
}
