package adapter

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/imgnfs/imgnfs/volume"
)

// Finding is something that was seen on a disk beside what is served: the remains of an earlier use, the
// present use if what is served is the remains, or the metadata of an array.
type Finding struct {
	// Partition is the number of the one that holds it, or zero for the whole disk.
	Partition int
	// LogicalVolume is the folder of the one that holds it, if Partition is the number of a logical volume.
	LogicalVolume string
	// What names it, such as "ext4", "an MBR partition table" or "the metadata of Linux RAID 1".
	What string
	// As is the value of [Options.As] that opens it, and Offset that of [Options.Offset]. Both are zero for
	// what cannot be opened.
	As     Choice
	Offset int64
	// Contested means that it keeps what is served from being written. That volume's conditions say so.
	Contested bool

	// ofArray marks an array's metadata.
	ofArray bool
}

// String is a lower-case clause for users, with the flag that opens what was found.
func (f Finding) String() string {
	text := f.holder() + " also holds " + f.What
	switch flag := f.flag(); {
	case flag == "":
		return text
	case f.ofArray:
		return text + ", whose contents " + flag + " opens"
	default:
		return text + ", which " + flag + " opens"
	}
}

func (f Finding) holder() string {
	if f.Partition == wholeDisk {
		return "the disk"
	}
	return cmp.Or(f.LogicalVolume, partitionFolder(f.Partition))
}

func (f Finding) flag() string {
	var flags []string
	if f.Offset != 0 {
		flags = append(flags, fmt.Sprint("--offset ", f.Offset))
	}
	if f.As != "" {
		flags = append(flags, "--as "+string(f.As))
	}
	return strings.Join(flags, " ")
}

// condition says why a finding stops a volume from being written, and how to override that.
func (f Finding) condition(override Choice) volume.Condition {
	how := fmt.Sprintf("give --as %s (in an exports file, as=%[1]s)", override)
	if f.ofArray {
		return volume.Condition{Kind: volume.ArrayMember, Detail: fmt.Sprintf(
			"%s holds %s, and a change to one member would corrupt the array; serve the assembled array, or if that is gone for good, %s",
			f.holder(), f.What, how)}
	}
	return volume.Condition{Kind: volume.Ambiguous, Detail: fmt.Sprintf("%v; if that is a leftover which may be overwritten, %s", f, how)}
}

// otherFindings continues a list of reasons.
func (m *Image) otherFindings() string {
	var text strings.Builder
	for _, f := range m.Findings {
		text.WriteString("; " + f.String())
	}
	return text.String()
}
