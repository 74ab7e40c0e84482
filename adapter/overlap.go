package adapter

import (
	"slices"

	"github.com/imgnfs/imgnfs/volume"
)

// closable lets an [overlapping] volume have the method Writable.
type closable = volume.Writable

// overlapping is the volume of a partition that shares its bytes. Its journal is a read-only one.
type overlapping struct{ closable }

func (v overlapping) Info() volume.Info {
	info := v.closable.Info()
	info.Conditions = append(slices.Clip(info.Conditions), volume.Condition{
		Kind:   volume.Overlapping,
		Detail: "it overlaps another partition or the partition table; mend the table, or open it alone by its offset",
	})
	return info
}
