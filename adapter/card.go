package adapter

import (
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/mbr"
)

func openCard(slot *disk.Slot, options Options) (*Image, *disk.Card, error) {
	card, err := slot.Open(options.Writable)
	if err != nil {
		return nil, nil, err
	}
	// A read that fails here fails the survey too.
	_ = card.Watch(max(options.Offset, 0))
	if table, err := mbr.Read(card, card.SectorSize()); err == nil {
		for _, p := range table.Partitions {
			_ = card.Watch(p.Start)
		}
	}
	options.Writable = options.Writable && !card.WriteProtected()
	image, err := openImage(source{
		device: card, Closer: card, path: slot.Path, sectorSize: card.SectorSize(), isDevice: true, files: []string{slot.Path},
	}, options)
	return image, card, err
}

// serial tells the image's card from copies of it, where the reader can.
func (m *Image) serial() string {
	if card, ok := m.source.device.(*disk.Card); ok {
		return card.Serial()
	}
	return ""
}

// removal is closed once the image's card is known to be gone. It is nil for anything but a card.
func (m *Image) removal() <-chan struct{} {
	if card, ok := m.source.device.(*disk.Card); ok {
		return card.Removed()
	}
	return nil
}
