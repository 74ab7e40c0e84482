package adapter

import (
	"slices"

	"github.com/imgnfs/imgnfs/volume"
)

// restrictionsOf lists the reasons not to write a volume that lie outside it. No force overrides them.
func (m *Image) restrictionsOf(p Partition) []volume.Condition {
	conditions := slices.Clip(m.restrictions[p.Number])
	if p.LogicalVolume != nil {
		conditions = append(conditions, p.LogicalVolume.Conditions...)
		if slices.ContainsFunc(m.Partitions, func(q Partition) bool { return q.Overlaps && slices.Contains(p.LogicalVolume.Physical, q.physical) }) {
			conditions = append(conditions, volume.Condition{
				Kind:   volume.Overlapping,
				Detail: "the partition of its physical volume overlaps another or the partition table; mend the table",
			})
		}
	}
	if p.Overlaps {
		conditions = append(conditions, volume.Condition{
			Kind:   volume.Overlapping,
			Detail: "it overlaps another partition or the partition table; mend the table, or open it alone by its offset",
		})
	}
	return conditions
}

// writableVolume lets a [restricted] volume have the method Writable.
type writableVolume = volume.Writable

// restricted is a volume with such reasons. Its journal is a read-only one.
type restricted struct {
	writableVolume
	conditions []volume.Condition
}

// unrestricted returns the volume that has the optional methods, such as those that read ACLs.
func unrestricted(v volume.Volume) volume.Volume {
	if r, ok := v.(*restricted); ok {
		return r.writableVolume
	}
	return v
}

func (v *restricted) Info() volume.Info {
	info := v.writableVolume.Info()
	info.Conditions = append(slices.Clip(info.Conditions), v.conditions...)
	return info
}
