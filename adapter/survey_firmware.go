package adapter

import (
	"slices"

	"github.com/imgnfs/imgnfs/mbr"
)

// overlayAlignment is where OpenWrt starts the writable file system that shares a partition with its SquashFS.
const overlayAlignment = 64 << 10

// noteOverlay finds that file system, which has all that was changed since the first boot.
func (m *Image) noteOverlay(v *verdict) {
	if v.Volume == nil || v.format.As != AsSquashFS || v.Number >= firstLogical {
		return
	}
	usage, _ := v.Volume.Usage()
	skip := (usage.TotalBytes + overlayAlignment - 1) &^ (overlayAlignment - 1)
	if skip >= v.Size {
		return
	}
	place := mbr.Partition{Number: v.Number, Start: v.Start + skip, Size: v.Size - skip}
	e, err := m.gather(place, "", false)
	if i := slices.IndexFunc(e.volumes, Partition.opensFromPrimary); err == nil && i >= 0 {
		v.others = append(v.others, Finding{What: e.volumes[i].formatName(), Offset: place.Start})
	} else if err == nil && len(e.signatures) > 0 {
		v.others = append(v.others, Finding{What: e.signatures[0].Name})
	}
}
