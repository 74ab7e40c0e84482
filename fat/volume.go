package fat

import (
	"cmp"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat/internal/heap"
	"github.com/imgnfs/imgnfs/fat/internal/tree"
	"github.com/imgnfs/imgnfs/volume"
)

// Options supplies what a FAT volume does not record about itself.
type Options struct {
	// CodePage is the encoding of short names and the label.
	CodePage CodePage
	// Location is the time zone of the stored times. Nil means [time.Local].
	Location *time.Location
	// IgnoreTable opens a volume whose boot sector also holds a table of other partitions. Writing to it
	// destroys those, if they are the newer.
	IgnoreTable bool
}

// Open reads the volume at the start of a region. It fails with [volume.ErrUnrecognised] if there
// is anything else, such as a partition table that has kept an old volume's parameters.
func Open(region *disk.Region, options Options) (volume.Volume, error) {
	return tree.Open(region, options.load)
}

// OpenWritable is [Open] for a journal's region, and takes over the journal. If that is writable, it
// first reads the FAT and every directory, and reports any damage as a condition.
func OpenWritable(journal *disk.Journal, options Options, write volume.WriteOptions) (volume.Writable, error) {
	return tree.OpenWritable(journal, options.load, write)
}

func (o Options) load(region *disk.Region) (*tree.Volume, error) {
	charset, err := o.CodePage.charset()
	if err != nil {
		return nil, err
	}
	p, err := recognise(region, o.IgnoreTable)
	if err != nil {
		return nil, err
	}
	g, _ := p.geometry()
	index, err := chooseTable(region, p, &g)
	if err != nil {
		return nil, err
	}
	h := heap.New(region, g.Geometry, g.fat(index))
	for other := range p.fatCount {
		if other != index && p.flags&noMirroring == 0 {
			h.Copies = append(h.Copies, g.fat(other))
		}
	}
	f := &format{parameters: p, heap: h, charset: charset}
	h.Summarise = f.updateInfo
	v := tree.New(tree.Layout{
		Heap:        h,
		RootCluster: p.rootCluster,
		FixedRoot:   g.fixedRoot,
		RootSlots:   p.rootEntries,
		SlotBits:    slotBits,
		Upcase:      tree.DefaultUpcase(),
		Location:    cmp.Or(o.Location, time.Local),
	}, f)
	return v, f.describe(v, &g)
}
