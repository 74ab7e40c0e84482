package adapter

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/probe"
	"github.com/imgnfs/imgnfs/mbr"
	"github.com/imgnfs/imgnfs/mbr/lvm"
	"github.com/imgnfs/imgnfs/volume"
)

// A physical volume is weighed like any other contents of its place. The logical volumes of those that win
// are then places of their own, and inherit whatever is in doubt about the partitions under them.

const (
	// lvmSignature is package probe's name for the label.
	lvmSignature = "LVM"
	// firstLogical is the number of the first logical volume, and is past any partition's.
	firstLogical = 1 << 15
	maxPhysical  = 64
	maxLogical   = 1024
)

// physicalError says why a physical volume is not served itself.
type physicalError struct{ text string }

func (e physicalError) Error() string { return e.text }

func (e physicalError) Unwrap() error { return &volume.UnsupportedError{What: lvmSignature} }

// IsPhysicalVolume reports whether the partition has LVM's label. Its Err then says which group it belongs to,
// or what is wrong with it.
func (p Partition) IsPhysicalVolume() bool { return errors.As(p.Err, new(physicalError)) }

// logicalPlace is a logical volume under its name in the image's folder.
type logicalPlace struct {
	*lvm.LogicalVolume
	folder string
}

// logicalAt takes the number of any place.
func (m *Image) logicalAt(number int) (logicalPlace, bool) {
	if number < firstLogical {
		return logicalPlace{}, false
	}
	return m.logical[number-firstLogical], true
}

// gatherLVM reads what a label leads to.
func (m *Image) gatherLVM(e *evidence, place mbr.Partition) error {
	i := slices.IndexFunc(e.signatures, func(s probe.Signature) bool { return s.Name == lvmSignature })
	if i < 0 {
		return nil
	}
	if place.Number >= firstLogical {
		e.signatures[i].Name = "LVM within a logical volume"
		return nil
	}
	if m.physicalSeen++; m.physicalSeen > maxPhysical {
		e.physicalErr = &volume.UnsupportedError{What: fmt.Sprintf("a disk with more than %d physical volumes", maxPhysical)}
		return nil
	}
	e.physical, e.physicalErr = lvm.ReadPhysicalVolume(m.source.device, disk.Range{Offset: place.Start, Length: place.Size})
	if e.physicalErr != nil && !isPermanent(e.physicalErr) && !errors.Is(e.physicalErr, volume.ErrUnrecognised) {
		return e.physicalErr
	}
	return nil
}

// favoursLVM is false for a label whose metadata lies under a file system that opens: that is the later.
func (e evidence) favoursLVM(choice Choice) bool {
	if choice != "" {
		return choice == AsLVM && e.physical != nil
	}
	return len(e.signatures) > 0 && e.signatures[0].Name == lvmSignature && !e.hasStaleLabel()
}

func (e evidence) hasStaleLabel() bool {
	return errors.As(e.physicalErr, new(*volume.CorruptError)) && slices.ContainsFunc(e.volumes, Partition.opensFromPrimary)
}

// weighLVM takes any other format's mark for a rival, since pvcreate offers to wipe them all.
func (e evidence) weighLVM(place mbr.Partition) verdict {
	v := verdict{Partition: Partition{Partition: place, physical: e.physical}, traits: probe.Wraps}
	if v.Err = (physicalError{"it is an LVM physical volume that is in no group, or whose group is described on another disk"}); e.physical == nil {
		v.Err = physicalError{fmt.Sprintf("it is an LVM physical volume, but %v; check a copy of it with pvck on Linux", e.physicalErr)}
	}
	v.others = e.rivals(nil, slices.DeleteFunc(slices.Clone(e.signatures), func(s probe.Signature) bool {
		return s.Name == lvmSignature || s.Traits.Has(probe.Weak)
	}))
	return v
}

// examineLogical finds the logical volumes of some places, and tells those places their groups.
func (s survey) examineLogical(places []verdict) (verdicts []verdict, err error) {
	var physical []*lvm.PhysicalVolume
	for _, v := range places {
		if v.physical != nil {
			physical = append(physical, v.physical)
		}
	}
	all := lvm.Assemble(physical)
	for i, v := range places {
		if v.physical != nil && v.physical.Group != "" {
			places[i].Err = physicalError{"it is a physical volume of the LVM group " + v.physical.Group}
		}
	}
	if len(all) > maxLogical {
		s.Findings = append(s.Findings, Finding{What: fmt.Sprintf("%d logical volumes past the limit of %d", len(all)-maxLogical, maxLogical)})
	}
	s.logical = namePlaces(all[:min(len(all), maxLogical)])
	for _, name := range slices.Sorted(maps.Keys(s.choices)) {
		if isLogicalName(name) && !slices.ContainsFunc(s.logical, func(l logicalPlace) bool { return l.folder == name }) {
			return nil, fmt.Errorf("%w: it has no logical volume %s", ErrNotAsChosen, name)
		}
	}
	for i, l := range s.logical {
		v, err := s.examineOneLogical(firstLogical+i, l)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", l.folder, err)
		}
		verdicts = append(verdicts, v)
	}
	return verdicts, nil
}

// namePlaces tells apart groups of one name, as two installations of a system have, by their UUIDs.
func namePlaces(all []*lvm.LogicalVolume) (places []logicalPlace) {
	const shortUUID = 6
	taken := map[string]bool{}
	for _, v := range all {
		name := v.MapperName()
		if slices.ContainsFunc(all, func(other *lvm.LogicalVolume) bool { return other.Group == v.Group && other.GroupUUID != v.GroupUUID }) {
			name += "~" + v.GroupUUID[:shortUUID]
		}
		if taken[name] {
			name += fmt.Sprint("~", len(places))
		}
		places, taken[name] = append(places, logicalPlace{v, name}), true
	}
	return places
}

func isLogicalName(name string) bool { return strings.Contains(name, "-") }

func (s survey) examineOneLogical(number int, l logicalPlace) (v verdict, err error) {
	place := mbr.Partition{Number: number, Size: l.Size, Type: l.Type}
	place.Start, _ = l.Start()
	if v.Partition = (Partition{Partition: place, Err: l.Err}); l.Err == nil {
		if v, err = s.examine(place, s.choice(number), false); err != nil {
			return v, err
		}
		s.noteTableInLogical(&v)
		if member, found := s.membership(place, false); found {
			member.DataOffset = place.Start // No offset on the disk leads into a logical volume.
			s.weighMembership(&v, member, s.choice(number))
		}
	}
	v.LogicalVolume, v.folder = l.LogicalVolume, l.folder
	return v, nil
}

// noteTableInLogical finds a logical volume that is a disk of its own, such as a virtual machine's. No flag
// opens that.
func (s survey) noteTableInLogical(v *verdict) {
	if v.recognised() {
		s.noteInnerTable(v)
	} else if table, err := s.readTable(v.Partition.Partition); err == nil {
		v.Err = &volume.UnsupportedError{What: tableName(table) + " within a logical volume"}
	}
	for i := range v.others {
		if v.others[i].As == AsPartitions {
			v.others[i].As, v.others[i].Offset = "", 0
		}
	}
}

// builtOn returns a place, and the logical volumes that have extents in it.
func builtOn(p Partition, logical []verdict) []Partition {
	all := []Partition{p}
	for _, v := range logical {
		if p.physical != nil && slices.Contains(v.LogicalVolume.Physical, p.physical) {
			all = append(all, v.Partition)
		}
	}
	return all
}

// watchLogical has a card's logical volumes compared as its partitions are, to notice another card.
func (m *Image) watchLogical() {
	for _, p := range m.Partitions {
		if p.LogicalVolume != nil && p.Volume != nil && m.source.card != nil {
			_ = m.source.card.Watch(p.Start) // A read that fails here fails the next one too.
		}
	}
}
