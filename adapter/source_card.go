package adapter

import (
	"github.com/imgnfs/imgnfs/adapter/internal/card"
	"github.com/imgnfs/imgnfs/internal/blockdev"
	"github.com/imgnfs/imgnfs/internal/imageurl"
	"github.com/imgnfs/imgnfs/mbr"
)

func (o Options) followsCards(path string) bool {
	// An overlay belongs to one base.
	return o.Overlay == "" && !imageurl.Is(path) && (o.Removable || blockdev.IsAt(path))
}

func openCard(slot *card.Slot, options Options) (*Image, error) {
	c, err := slot.Open(options.Writable)
	if err != nil {
		return nil, err
	}
	// A read that fails here fails the survey too.
	_ = c.Watch(max(options.Offset, 0))
	if table, err := mbr.Read(c, c.SectorSize()); err == nil {
		for _, p := range table.Partitions {
			_ = c.Watch(p.Start)
		}
	}
	options.Writable = options.Writable && !c.WriteProtected()
	queue := card.NewQueue(c)
	return openImage(source{
		device: queue, Closer: queue, card: c, path: slot.Path, sectorSize: c.SectorSize(), isDevice: true, files: []string{slot.Path},
		live: c.Live,
	}, options)
}

// serial tells the image's card from copies of it, where the reader can.
func (m *Image) serial() string {
	if m.source.card == nil {
		return ""
	}
	return m.source.card.Serial()
}

// removal is closed once the image's card is known to be gone, or its file to be changed.
func (m *Image) removal() <-chan struct{} {
	if m == nil {
		return nil
	}
	if m.source.card == nil {
		return m.changed
	}
	return m.source.card.Removed()
}
