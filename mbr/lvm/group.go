package lvm

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/volume"
)

// group is a volume group, as its newest metadata describes it.
type group struct {
	*section
	uuid       string
	extentSize int64
	// members are by their names in the text, such as "pv0".
	members map[string]*member
	// conditions keep all its volumes from being written.
	conditions []volume.Condition
}

// member is a physical volume as its group describes it.
type member struct {
	uuid string
	// physical is nil if it is not on the disk.
	physical *PhysicalVolume
	// start is the offset of the first extent. It is negative if the description is damaged.
	start, extents int64
}

// Assemble lists the logical volumes that a disk's physical volumes describe, in the order of their
// metadata. It leaves out those that LVM hides, such as the halves of a mirror.
func Assemble(physical []*PhysicalVolume) []*LogicalVolume {
	var groups []*group
	for _, pv := range physical {
		if pv.newest != nil && !slices.ContainsFunc(groups, func(g *group) bool { return g.uuid == pv.newest.groupUUID }) {
			groups = append(groups, newGroup(pv.newest, physical))
		}
	}
	noteSharedMembers(groups)
	var all []*LogicalVolume
	for _, g := range groups {
		all = append(all, g.logicalVolumes()...)
	}
	markOverlaps(physical, all)
	return slices.DeleteFunc(all, func(v *LogicalVolume) bool { return v.isHidden })
}

// newGroup takes any copy of a group's metadata, and looks for a newer one.
func newGroup(newest *metadata, physical []*PhysicalVolume) *group {
	holders := slices.DeleteFunc(slices.Clone(physical), func(pv *PhysicalVolume) bool {
		return pv.newest == nil || pv.newest.groupUUID != newest.groupUUID
	})
	newest = slices.MaxFunc(holders, compareSequence).newest
	top, _ := parseGroup(newest.text) // It was parsed when it was read.
	g := &group{section: top, uuid: newest.groupUUID, extentSize: top.number("extent_size") * sectorSize, members: map[string]*member{}}
	if slices.ContainsFunc(holders, func(pv *PhysicalVolume) bool { return pv.newest.rivals(newest) }) {
		g.restrict(volume.Ambiguous, "has physical volumes that were changed apart from each other; choose one's metadata with vgcfgrestore")
	}
	for _, s := range top.within("physical_volumes") {
		g.addMember(s, physical)
	}
	g.checkStatus()
	return g
}

func compareSequence(a, b *PhysicalVolume) int {
	sequence := func(pv *PhysicalVolume) int64 {
		if pv.newest == nil {
			return -1
		}
		return pv.newest.sequence
	}
	return cmp.Compare(sequence(a), sequence(b))
}

// restrict takes a clause whose subject is the group. One of each kind says enough.
func (g *group) restrict(kind volume.ConditionKind, format string, args ...any) {
	g.conditions = addCondition(g.conditions, kind, "its group "+g.name+" "+fmt.Sprintf(format, args...))
}

func addCondition(all []volume.Condition, kind volume.ConditionKind, detail string) []volume.Condition {
	if slices.ContainsFunc(all, func(c volume.Condition) bool { return c.Kind == kind }) {
		return all
	}
	return append(slices.Clip(all), volume.Condition{Kind: kind, Detail: detail})
}

func (g *group) addMember(s *section, physical []*PhysicalVolume) {
	m := &member{start: -1, extents: s.number("pe_count")}
	m.uuid, _ = formatUUID(s.text("id"))
	start, startOK := product(s.number("pe_start"), sectorSize)
	if _, sizeOK := product(m.extents, g.extentSize); startOK && sizeOK && g.members[s.name] == nil {
		m.start = start
	}
	g.members[s.name] = m

	// A volume keeps its UUID when it leaves a group, and its own metadata knows best where it is now.
	candidates := slices.DeleteFunc(slices.Clone(physical), func(pv *PhysicalVolume) bool {
		return pv.UUID != m.uuid || pv.newest == nil && pv.isUnassigned || pv.newest != nil && pv.newest.groupUUID != g.uuid
	})
	if len(candidates) == 0 {
		// That one may also have newer metadata, by which these extents are another volume's.
		g.restrict(volume.ArrayMember, "also needs the physical volume %s, which is not in this image; "+
			"if that is gone for good, run 'vgreduce --removemissing' on Linux", m.uuid)
		return
	}
	m.physical = slices.MaxFunc(candidates, compareSequence)
	for _, pv := range candidates {
		pv.Group = g.name
	}
	if len(candidates) > 1 {
		g.restrict(volume.Ambiguous, "has its physical volume %s twice on this disk; wipe the copy, or make it a group of its own with vgimportclone", m.uuid)
	}
	if s.has("flags", "MISSING") || s.has("status", "MISSING") {
		g.restrict(volume.ArrayMember, "marks its physical volume %s as missing; run 'vgextend --restoremissing' on Linux", m.uuid)
	}
	if m.physical.fault != nil || m.physical.isUnassigned {
		g.restrict(volume.Ambiguous, "has a copy of its metadata that cannot be used, and may have been the newer; run 'vgck --updatemetadata' on Linux")
	}
}

func (g *group) checkStatus() {
	const kind = volume.ReadOnlyFeature
	if lock := g.text("lock_type"); g.has("status", "CLUSTERED") || lock != "" && lock != "none" {
		g.restrict(kind, "is shared by a cluster, whose other hosts may be using it; make it local with vgchange on Linux")
	}
	if flag := unknownStatus(g.section, "READ WRITE RESIZEABLE EXPORTED CLUSTERED SHARED PVMOVE PARTIAL"); flag != "" {
		g.restrict(kind, "has the status %.40q, which imgnfs does not know; change its files on Linux", flag)
	}
}

// unknownStatus finds one that LVM itself would refuse if it did not know it. Unknown "flags" are harmless.
func unknownStatus(s *section, known string) string {
	for _, flag := range s.list("status") {
		if !slices.Contains(strings.Fields(known), flag) {
			return flag
		}
	}
	return ""
}

// noteSharedMembers finds a physical volume without metadata that an old description claims too.
func noteSharedMembers(groups []*group) {
	owners := map[*PhysicalVolume]*group{}
	for _, g := range groups {
		for _, s := range g.within("physical_volumes") {
			pv := g.members[s.name].physical
			if other := owners[pv]; other != nil && other != g {
				const text = "and the group %s both claim the physical volume %s; remove the one that is a leftover with wipefs"
				g.restrict(volume.Ambiguous, text, other.name, pv.UUID)
				other.restrict(volume.Ambiguous, text, g.name, pv.UUID)
			} else if pv != nil {
				owners[pv] = g
			}
		}
	}
}
