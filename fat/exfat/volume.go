package exfat

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"math"
	"time"
	"unicode/utf16"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat/internal/heap"
	"github.com/imgnfs/imgnfs/fat/internal/tree"
	"github.com/imgnfs/imgnfs/volume"
)

// Options supplies what a volume does not record about itself.
type Options struct {
	// Location is the time zone of new times, and of those stored without an offset. Nil means
	// [time.Local].
	Location *time.Location
	// IgnoreTable reads the backup of a boot sector that a partition table has been written into.
	IgnoreTable bool
}

// Open reads the volume at the start of a region. It fails with [volume.ErrUnrecognised] if there
// is anything else.
func Open(region *disk.Region, options Options) (volume.Volume, error) {
	return tree.Open(region, options.load)
}

// OpenWritable is [Open] for a journal's region, and takes over the journal. If that is writable, it
// first reads the bitmap and every directory, and reports any damage as a condition.
func OpenWritable(journal *disk.Journal, options Options, write volume.WriteOptions) (volume.Writable, error) {
	return tree.OpenWritable(journal, options.load, write)
}

func (o Options) load(region *disk.Region) (*tree.Volume, error) {
	b, err := recognise(region, o.IgnoreTable)
	if err != nil {
		return nil, err
	}
	// The table is filled in once the root has shown where it is. No name is folded until then.
	f := &format{heap: heap.New(region, b.geometry(), b.table()), upcase: new(tree.Upcase)}
	v := tree.New(tree.Layout{
		Heap:        f.heap,
		RootCluster: b.FirstClusterOfRootDirectory,
		SlotBits:    slotBits,
		Extended:    true,
		Upcase:      f.upcase,
		Location:    cmp.Or(o.Location, time.Local),
	}, f)
	root, err := readSpecials(v, b.active())
	if err != nil {
		return nil, err
	}
	v.Describe(volume.Info{
		Format:         "exFAT",
		Repair:         b.repair(),
		Label:          root.labelText(),
		UUID:           fmt.Sprintf("%04X-%04X", b.VolumeSerialNumber>>16, b.VolumeSerialNumber&0xFFFF),
		Identity:       b.identity(),
		MaxFileSize:    math.MaxInt64,
		TimeResolution: 10 * time.Millisecond,
	}, b.size())
	b.noteConditions(v)
	return v, f.loadTables(v, &root)
}

// specials are the root's entries about the volume. One that is missing is all zeros.
type specials struct{ bitmap, upcase, label tree.Entry }

func readSpecials(v *tree.Volume, active uint8) (s specials, err error) {
	err = v.ScanRoot(func(e *tree.Entry) bool {
		switch t := entryType(e[0]); {
		case t == allocationBitmap && e[bitmapFlagsAt]&1 == active:
			s.bitmap = cmp.Or(s.bitmap, *e)
		case t == upcaseTable:
			s.upcase = cmp.Or(s.upcase, *e)
		case t == volumeLabel:
			s.label = cmp.Or(s.label, *e)
		}
		return true
	})
	return s, err
}

func (s *specials) labelText() string {
	units := make([]uint16, min(s.label[characterCountAt], maxLabelLength))
	for i := range units {
		units[i] = le.Uint16(s.label[volumeLabelAt+2*i:])
	}
	return string(utf16.Decode(units))
}

// loadTables leaves the files readable if either table is damaged.
func (f *format) loadTables(v *tree.Volume, root *specials) (err error) {
	upcase, err := f.readUpcase(&root.upcase)
	if tree.IsDamage(err) {
		v.Disable(err)
		upcase = tree.DefaultUpcase()
	} else if err != nil {
		return err
	}
	*f.upcase = *upcase

	if f.heap.Bitmap, err = f.heap.Chain(f.Owned(&root.bitmap)); err != nil {
		return err
	}
	if f.heap.BytesIn(f.heap.Bitmap.Length())*8 < int64(f.heap.Clusters) {
		v.Disable(&volume.CorruptError{Structure: "the allocation bitmap", Problem: "it is missing or too short"})
		f.heap.Bitmap = new(heap.Chain)
	}
	return nil
}

// identity is a stored format: changing it makes every handle stale.
func (b *boot) identity() volume.Identity {
	recipe := append([]byte("exFAT"), b.BytesPerSectorShift, b.SectorsPerClusterShift)
	for _, field := range []uint32{b.VolumeSerialNumber, b.FatOffset, b.FatLength, b.ClusterHeapOffset, b.ClusterCount} {
		recipe = le.AppendUint32(recipe, field)
	}
	sum := sha256.Sum256(recipe)
	return volume.Identity(sum[:])
}

// repair restores the backup itself, which fsck.exfat 1.2 does only when it may ask.
func (b *boot) repair() volume.Repair {
	if !b.isBackup {
		return volume.Repair{}
	}
	return volume.Repair{BootBackup: b.bytes(regionSectors), BootLength: b.bytes(regionSectors)}
}

func (b *boot) noteConditions(v *tree.Volume) {
	if b.NumberOfFats > 1 {
		v.Note(volume.ReadOnlyFeature, "it is TexFAT, with two FATs")
	}
	if b.isBackup {
		v.Note(volume.FromBackup, "its boot region is damaged, so the backup is read instead")
		return // A backup's flags are stale.
	}
	if b.VolumeFlags&volumeDirty != 0 {
		v.Note(volume.Dirty, "it was not unmounted cleanly")
	}
	if b.VolumeFlags&mediaFailure != 0 {
		v.NoteDiskErrors()
	}
}
