package adapter

import (
	"fmt"
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/internal/probe"
	"github.com/imgnfs/imgnfs/mbr"
	"github.com/imgnfs/imgnfs/volume"
)

// The rules by which evidence is weighed. They rest on what formatters overwrite, and name no format: those
// are described by the tables in formats.go and in package probe. docs/reference/disks.md has them for users.

// verdict is the likeliest reading of a place, and what else was seen there.
type verdict struct {
	Partition
	// others have a bare choice, which does not name the place yet.
	others []Finding
	// traits are those of the format.
	traits probe.Traits
}

// usuallyRewritten is the start of a volume that most formatters overwrite. Another format's signature
// there was written later.
const usuallyRewritten = 8 << 10

// weigh settles between the formats that claim one place.
func (e evidence) weigh(place mbr.Partition, choice Choice) (verdict, error) {
	if e.favoursLVM(choice) {
		return e.weighLVM(place), nil
	}
	best, found := e.likeliestVolume(choice)
	if choice != "" && !found {
		return verdict{}, fmt.Errorf("%w: it holds no %s volume", ErrNotAsChosen, choice)
	}
	signatures := slices.DeleteFunc(slices.Clone(e.signatures), func(s probe.Signature) bool {
		return found && (best.format.owns(s) || best.supersedes(s))
	})
	isNewer := func(s probe.Signature) bool {
		if rival, ok := e.volumeOf(s); ok && e.isOverlaid(rival) || s.Name == lvmSignature && e.hasStaleLabel() {
			return false
		}
		return !best.opensFromPrimary() || best.isSupersededBy(s)
	}

	v := verdict{Partition: Partition{Partition: place, Err: volume.ErrUnrecognised}}
	if i := slices.IndexFunc(signatures, isNewer); i >= 0 && choice == "" {
		v.Err, v.traits = &volume.UnsupportedError{What: signatures[i].Name}, signatures[i].Traits
		if p, ok := e.volumeOf(signatures[i]); ok {
			v.Partition = p
		}
		if !v.format.isWritable() {
			// Such formats are often layered, and none of them is written.
			signatures = nil
		}
	} else if found {
		v.Partition, v.traits = best, e.traitsOf(best.format)
	}
	v.others = e.rivals(v.format, signatures)
	return v, nil
}

// rivals lists the volumes that open beside the one that is served, and then those signatures that lead to none.
func (e evidence) rivals(served *format, signatures []probe.Signature) (others []Finding) {
	for _, p := range e.volumes {
		if p.format != served && p.opensFromPrimary() {
			others = append(others, Finding{What: p.formatName(), As: p.format.As, Contested: true})
		}
	}
	for _, s := range signatures {
		if s.Name == lvmSignature && e.physical != nil {
			others = append(others, Finding{What: s.Name, As: AsLVM, Contested: true})
		} else if p, ok := e.volumeOf(s); !ok || p.format != served && !p.opensFromPrimary() {
			others = append(others, Finding{What: s.Name, Contested: true})
		}
	}
	return others
}

// volumeOf finds what an engine made of the format that a signature stands for.
func (e evidence) volumeOf(s probe.Signature) (Partition, bool) {
	for _, p := range e.volumes {
		if p.format.owns(s) {
			return p, true
		}
	}
	return Partition{}, false
}

func (e evidence) traitsOf(f *format) (traits probe.Traits) {
	for _, s := range e.signatures {
		if f.owns(s) {
			traits |= s.Traits
		}
	}
	return traits
}

// likeliestVolume prefers one with files. Of empty ones it takes that which lies furthest in, since
// formatting the others after it would most likely have broken it.
func (e evidence) likeliestVolume(choice Choice) (Partition, bool) {
	candidates := slices.DeleteFunc(slices.Clone(e.volumes), func(p Partition) bool { return choice != "" && p.format.As != choice })
	if len(candidates) == 0 {
		return Partition{}, false
	}
	whole := slices.DeleteFunc(slices.Clone(candidates), func(p Partition) bool { return !p.opensFromPrimary() || e.isOverlaid(p) })
	if slices.ContainsFunc(whole, func(p Partition) bool { return p.format.isWritable() }) {
		// A disc's image is written whole, so a volume beside it was formatted later.
		whole = slices.DeleteFunc(whole, func(p Partition) bool { return e.traitsOf(p.format).Has(probe.Disc) })
	}
	for i, p := range whole {
		if i == len(whole)-1 || activityOf(p.Volume).hasFiles {
			return p, true
		}
	}
	return candidates[0], true
}

// isOverlaid reports whether another volume has its header where formatting this one would have erased it.
// That one is the later: some formatters, such as BusyBox's mke2fs, keep the boot sector that they find.
func (e evidence) isOverlaid(p Partition) bool {
	return p.format.fillsStart && slices.ContainsFunc(e.volumes, func(other Partition) bool {
		return other.format != p.format && other.opensFromPrimary() && !e.traitsOf(other.format).Has(probe.Disc)
	})
}

// supersedes reports whether a volume shows a signature beside it to be no rival.
func (p Partition) supersedes(s probe.Signature) bool {
	if s.Traits.Has(probe.Weak) {
		return p.Volume != nil
	}
	return p.format.hasBootSector && !s.Traits.Has(probe.Wraps|probe.SparesBootSector)
}

// isSupersededBy reports whether a signature is likelier to be in use than the volume beside it. Some formatters,
// such as mformat, skip the sectors after the boot sector, and so leave an old swap header whole.
func (p Partition) isSupersededBy(s probe.Signature) bool {
	return s.Offset < usuallyRewritten && (!p.format.hasBootSector || s.Traits.Has(probe.Wraps))
}

// outcome settles between a partition table and what claims the same place as a whole.
type outcome struct {
	tableWins bool
	// contested means that writing the winner could destroy a loser that is still in use.
	contested bool
}

// weighTable takes the partitions that lie further on than the place's start, of which there is at least one.
func (m *Image) weighTable(whole verdict, partitions []Partition) outcome {
	inUse := slices.ContainsFunc(partitions, Partition.identified)
	switch {
	case whole.traits.Has(probe.Disc):
		// A hybrid is both at once.
		return outcome{tableWins: inUse || m.isOverwritten(whole.Partition, partitions)}
	case whole.Volume == nil && !whole.format.isWritable() && whole.identified(), whole.format != nil && whole.format.erasesTable:
		return outcome{tableWins: slices.ContainsFunc(partitions, Partition.recognised), contested: whole.traits.Has(probe.SparesBootSector)}
	case !whole.opensFromPrimary():
		return outcome{tableWins: true}
	case m.fitsBefore(whole.Partition, firstStart(partitions)):
		return outcome{tableWins: inUse}
	}
	// Formatting a whole disk mostly erases its table, and partitioning does not erase the volume. So the table
	// is likely the newer, but the volume may have stayed in use, and BusyBox's mke2fs keeps an old table.
	own := activityOf(whole.Volume)
	if inUse {
		usedSince := func(p Partition) bool {
			return p.Volume != nil && isSurelyLater(activityOf(p.Volume).latest, own.latest)
		}
		return outcome{tableWins: true, contested: own.hasFiles && !slices.ContainsFunc(partitions, usedSince)}
	}
	// The partitions may hold what has no signature, such as ciphertext.
	written := slices.ContainsFunc(partitions, func(p Partition) bool { return !m.looksUnused(p) })
	return outcome{tableWins: own.broken || !own.hasFiles && written, contested: true}
}

// isSurelyLater trusts no clock that was plainly wrong. One that was never set starts in 1970, 1980 or 2000,
// and FAT's times may be of another zone.
func isSurelyLater(a, b time.Time) bool {
	const firstLikelyYear, zones = 2001, 26 * time.Hour
	return a.After(b) && b.Year() >= firstLikelyYear && time.Until(a) < zones
}

func firstStart(partitions []Partition) int64 {
	start := partitions[0].Start
	for _, p := range partitions {
		start = min(start, p.Start)
	}
	return start
}

// describesItself reports whether a table in a volume's first sector is about that very volume. Formatters
// write one to please firmware, and boot loaders copy the disk's.
func (m *Image) describesItself(whole Partition, table *mbr.Table) bool {
	if table.Scheme != mbr.MBR {
		return false
	}
	if whole.opensFromPrimary() && whole.format.hasBootSector && !probe.ListsOthers(m.region(whole.Partition), whole.Size) {
		return true
	}
	return whole.recognised() && slices.ContainsFunc(table.Partitions, func(p mbr.Partition) bool { return p.Size == whole.Size && p.Start != whole.Start })
}
