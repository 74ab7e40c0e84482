package lvm

import (
	"fmt"
	"strings"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// maxMapperName leaves room in a file's name for a suffix. The device mapper's own limit is lower.
const maxMapperName = 200

// LogicalVolume is one volume of a group.
type LogicalVolume struct {
	// Group and Name hold only letters, digits and "+_.-".
	Group, Name string
	// GroupUUID and UUID are as vgs and lvs print them. They outlive renaming, moving and resizing.
	GroupUUID, UUID string
	// Type is "linear", "striped", or LVM's name for a type that cannot be mapped, such as "thin".
	Type string
	// Size is in bytes.
	Size int64
	// Physical lists the physical volumes that hold it.
	Physical []*PhysicalVolume

	// Err says why it cannot be read, and what to do. It wraps a [*volume.UnsupportedError] or a
	// [*volume.CorruptError].
	Err error
	// Conditions are the reasons why it must not be written.
	Conditions []volume.Condition

	isHidden bool
	segments []segment
	// areas are all that it takes up, even if it cannot be mapped.
	areas []area
}

// area is a run of extents, counted in bytes from the start of their physical volume.
type area struct {
	disk.Range
	physical *PhysicalVolume
}

// MapperName is the volume's name in /dev/mapper: the group's and its own, each with its dashes doubled,
// and a dash between them.
func (v *LogicalVolume) MapperName() string {
	return strings.ReplaceAll(v.Group, "-", "--") + "-" + strings.ReplaceAll(v.Name, "-", "--")
}

// restrict adds a reason not to write.
func (v *LogicalVolume) restrict(kind volume.ConditionKind, detail string) {
	v.Conditions = addCondition(v.Conditions, kind, detail)
}

const useLinux = "activate the group on Linux, and serve the volume's device in /dev/mapper"

// refuse keeps the first reason.
func (v *LogicalVolume) refuse(what, remedy string) {
	if v.Err == nil {
		v.Err = fmt.Errorf("%w; %s", &volume.UnsupportedError{What: what}, remedy)
	}
}

func (v *LogicalVolume) markDamaged(problem string) {
	if v.Err == nil {
		v.Err = fmt.Errorf("%w; restore it with vgcfgrestore on Linux", damagedMetadata(problem))
	}
}

func (g *group) logicalVolumes() (all []*LogicalVolume) {
	sections := g.within("logical_volumes")
	byName, byUUID := map[string]*LogicalVolume{}, map[string]*LogicalVolume{}
	for _, s := range sections {
		v := g.logicalVolume(s)
		for _, twin := range []*LogicalVolume{byName[v.Name], byUUID[v.UUID]} {
			if twin != nil {
				const problem = "two volumes have one name or UUID"
				v.markDamaged(problem)
				twin.markDamaged(problem)
			}
		}
		all, byName[v.Name], byUUID[v.UUID] = append(all, v), v, v
	}
	for i, s := range sections {
		for _, segment := range s.sections {
			noteDependence(all[i], segment, byName)
		}
	}
	return all
}

func (g *group) logicalVolume(s *section) *LogicalVolume {
	v := &LogicalVolume{Group: g.name, GroupUUID: g.uuid, Name: s.name, Conditions: g.conditions, isHidden: !s.has("status", "VISIBLE")}
	var hasUUID bool
	if v.UUID, hasUUID = formatUUID(s.text("id")); !hasUUID || !isName(v.Name) || len(v.MapperName()) > maxMapperName {
		v.Name = "unnamed"
		v.markDamaged("a volume lacks a possible name or UUID")
	}
	if s.has("status", "LOCKED") || s.has("status", "PVMOVE") {
		v.refuse("a volume that pvmove is moving", "on Linux, finish that with 'pvmove', or undo it with 'pvmove --abort'")
	}
	g.readSegments(v, s)
	// A group that belongs to one host or to a cluster words it so that older tools do not write.
	if !s.has("status", "WRITE") && !s.has("flags", "WRITE_LOCKED") {
		v.restrict(volume.ReadOnlyFeature, "LVM marks it read-only; change that with 'lvchange --permission rw' on Linux")
	}
	if flag := unknownStatus(s, "READ WRITE VISIBLE FIXED_MINOR LOCKED PVMOVE"); flag != "" {
		v.restrict(volume.ReadOnlyFeature, fmt.Sprintf("it has the status %.40q, which imgnfs does not know; change its files on Linux", flag))
	}
	return v
}

// noteDependence tells the volumes that a segment of another is built on. A snapshot is stored as three: its
// origin, a store of changed blocks that has the snapshot's name, and one that only joins the two.
func noteDependence(owner *LogicalVolume, segment *section, byName map[string]*LogicalVolume) {
	const changesSnapshot = "it is the origin of a snapshot, which a write would change too; remove the snapshot with lvremove on Linux"
	if origin := byName[segment.text("external_origin")]; origin != nil {
		origin.restrict(volume.ReadOnlyFeature, changesSnapshot)
	}
	if typeOf(segment) != "snapshot" {
		return
	}
	owner.isHidden = true
	for _, key := range []string{"cow_store", "merging_store"} {
		if store := byName[segment.text(key)]; store != nil {
			store.Type, store.isHidden = "snapshot", false
			store.refuse("an LVM snapshot", useLinux)
		}
	}
	if origin := byName[segment.text("origin")]; origin != nil {
		origin.restrict(volume.ReadOnlyFeature, changesSnapshot)
		if segment.text("merging_store") != "" {
			origin.refuse("a volume into which a snapshot is being merged", "activate the group on Linux, and let the merge finish")
		}
	}
}
