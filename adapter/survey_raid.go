package adapter

import (
	"slices"

	"github.com/imgnfs/imgnfs/internal/probe"
	"github.com/imgnfs/imgnfs/mbr"
	"github.com/imgnfs/imgnfs/volume"
)

// membership is an array's metadata, with offsets that count from the disk's start.
type membership struct {
	probe.Member
	// end is that of the member.
	end int64
}

func (m *Image) membership(place mbr.Partition, isDisk bool) (membership, bool) {
	member, found := probe.Membership(m.region(place), place.Size, isDisk)
	member.Offset += place.Start
	member.DataOffset += place.Start
	return membership{member, place.Start + place.Size}, found
}

// diskMembership also looks around an offset, which may lead into a member. Metadata at the end of the last
// partition is that partition's, though it is at the disk's end too.
func (m *Image) diskMembership(place mbr.Partition, table *mbr.Table) (membership, bool) {
	var partitions []mbr.Partition
	if table != nil {
		partitions = slices.Clone(table.Partitions)
	}
	disks := []mbr.Partition{place}
	if m.Offset != 0 {
		disks = append(disks, mbr.Partition{Size: m.Size})
		if outer, err := mbr.Read(m.source.device, m.source.sectorSize); err == nil {
			for _, p := range outer.Partitions {
				if p.Start > m.Offset || p.Start+p.Size <= m.Offset {
					partitions = append(partitions, p)
				} else if member, found := m.membership(p, false); found {
					return member, true
				}
			}
		}
	}
	for _, d := range disks {
		member, found := m.membership(d, true)
		if found && !slices.ContainsFunc(partitions, func(p mbr.Partition) bool {
			own, found := m.membership(p, false)
			return found && p.Start != d.Start && own.Offset == member.Offset
		}) {
			return member, true
		}
	}
	return membership{}, false
}

// finding describes the metadata of the member that starts at an offset.
func (a membership) finding(start int64) Finding {
	f := Finding{What: "the metadata of " + a.Array, Contested: true, ofArray: true}
	if a.Layout == probe.Mirrored && a.DataOffset > start {
		f.Offset = a.DataOffset
	}
	return f
}

// volumeSpansArray reports whether a volume on a member is only pieces of one, which would read as nonsense.
func (m *Image) volumeSpansArray(a membership, p Partition) bool {
	switch {
	case a.Layout == probe.Mirrored:
		return false
	case !m.fitsBefore(p, a.end):
		return true
	}
	// A volume that covers the metadata was made on the bare disk.
	return a.Layout == probe.Striped && (a.Offset < p.Start || m.fitsBefore(p, a.Offset))
}

// tableSpansArray is the same for a table, which on a striped array is larger than a member.
func (a membership) tableSpansArray(table *mbr.Table) bool {
	return a.Layout != probe.Mirrored && slices.ContainsFunc(table.Partitions, func(p mbr.Partition) bool { return p.Start+p.Size > a.end })
}

func (a membership) refuse(p *Partition) {
	*p = Partition{Partition: p.Partition, Err: &volume.UnsupportedError{What: "one member of " + a.Array}}
}

// weighMembership adds an array's metadata to the verdict on its member.
func (m *Image) weighMembership(v *verdict, a membership, choice Choice) {
	switch {
	case choice == "" && (v.Volume != nil || v.physical != nil) && m.volumeSpansArray(a, v.Partition):
		v.others = append(v.others, Finding{What: "what starts like " + v.formatName(), As: v.choice()})
		a.refuse(&v.Partition)
	case !v.recognised():
		a.refuse(&v.Partition)
	default:
		v.others = append(v.others, a.finding(v.Start))
	}
}
