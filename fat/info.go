package fat

import (
	"crypto/sha256"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/imgnfs/imgnfs/fat/internal/tree"
	"github.com/imgnfs/imgnfs/volume"
)

// noLabel is what formatters write for want of a label.
const noLabel = "NO NAME"

func (f *format) describe(v *tree.Volume, g *geometry) error {
	label, err := f.readLabel(v)
	if err != nil {
		return err
	}
	repair, err := f.repair(g)
	if err != nil {
		return err
	}
	info := volume.Info{
		Repair:         repair,
		Format:         fmt.Sprintf("FAT%d", g.Width.Bits()),
		Label:          label,
		Identity:       f.identity(),
		MaxFileSize:    math.MaxUint32,
		TimeResolution: 2 * time.Second,
	}
	if f.serial != 0 && !f.isAtari {
		info.UUID = fmt.Sprintf("%04X-%04X", f.serial>>16, f.serial&0xFFFF)
	}
	v.Describe(info, g.size)
	return f.noteConditions(v, g)
}

// repair knows the habits of fsck.fat 4.2.
func (f *format) repair(g *geometry) (r volume.Repair, err error) {
	var flags []string
	if f.isAtari {
		flags = append(flags, "-A")
	}
	table, err := readUncached(f.heap.Region, f.heap.Table.Start, minSectorSize)
	if table != nil && !g.mediaIn(table).valid() {
		flags = append(flags, fmt.Sprint("-F ", 1+(f.heap.Table.Start-g.firstFAT.Start)/g.firstFAT.Size))
	}
	r.Flags = strings.Join(flags, " ")
	if f.isBackup {
		r.BootBackup, r.BootLength = backupSector*f.bytesPerSector, f.bytesPerSector
	}
	if g.excessClusters > 0 {
		r.Obstacle = fmt.Sprintf("its FAT has no room for the last %d clusters", g.excessClusters)
	}
	return r, err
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

// readLabel ignores the boot sector's copy, as blkid does: Windows changes and erases only the root's entry.
func (f *format) readLabel(v *tree.Volume) (string, error) {
	var stored shortName
	err := v.ScanRoot(func(raw *tree.Entry) bool {
		e := (*entry)(raw)
		if e.isLabel() {
			stored = e.name().unescaped()
		}
		return !e.isLabel()
	})
	if label := f.charset.decode(stored[:]); label != noLabel {
		return label, err
	}
	return "", err
}

func (f *format) noteConditions(v *tree.Volume, g *geometry) error {
	flags, hasFlags, err := f.tableFlags()
	if err != nil {
		return err
	}
	if f.state&stateDirty != 0 || hasFlags && flags&cleanShutdownBit(g.Width) == 0 {
		v.Note(volume.Dirty, "it was not unmounted cleanly")
	}
	if hasFlags && flags&noHardErrorBit(g.Width) == 0 {
		v.NoteDiskErrors()
	}
	if f.flags&noMirroring == 0 && f.heap.Table != g.firstFAT {
		v.Note(volume.Damaged, "its first FAT is damaged, so a copy is read instead")
	}
	if f.isBackup {
		v.Note(volume.FromBackup, "its boot sector is damaged, so the backup is read instead")
	}
	if g.widthInDoubt {
		v.Note(volume.Damaged, "its FAT does not fit its count of clusters, and may have entries of another size")
	}
	return nil
}
