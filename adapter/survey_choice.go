package adapter

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// Choice says how to read a disk that can be read in more than one way. It is [AsPartitions], [AsLVM], the As
// of one of [Formats], or the contents of some partitions, as in "p2:ext" or "p1:fat+p2:lvm", which implies the
// first. A logical volume is named as its folder is, as in "vg-root:ext" or "lvm+vg-root:ext".
//
// What is chosen can be written whatever else was seen there, and writing may destroy that.
type Choice string

// The choices for a whole disk.
const (
	AsPartitions Choice = "partitions"
	AsFAT        Choice = "fat"
	AsExFAT      Choice = "exfat"
	AsNTFS       Choice = "ntfs"
	// AsExt is for ext2, ext3 and ext4.
	AsExt      Choice = "ext"
	AsHFSPlus  Choice = "hfsplus"
	AsISO9660  Choice = "iso9660"
	AsXFS      Choice = "xfs"
	AsUDF      Choice = "udf"
	AsSquashFS Choice = "squashfs"
	// AsLVM takes a place for a physical volume.
	AsLVM Choice = "lvm"
)

// ErrNotAsChosen means that a disk does not hold what [Options.As] names.
var ErrNotAsChosen = errors.New("it cannot be read as chosen")

// Check fails for a choice that is not well formed. The empty one leaves it to the evidence.
func (c Choice) Check() error {
	_, err := c.parse()
	return err
}

// choices are by the name of the place, which is its folder's.
type choices map[string]Choice

const (
	// wholeDisk stands in for a partition's number, and wholeDiskName for its name.
	wholeDisk     = 0
	wholeDiskName = ""
	// wholeDiskLVM may precede the choices for logical volumes.
	wholeDiskLVM = string(AsLVM) + "+"
)

func (c Choice) parse() (choices, error) {
	switch {
	case c == "":
		return choices{}, nil
	case c == AsPartitions || c.namesContents():
		return choices{wholeDiskName: c}, nil
	}
	all := choices{}
	rest, isLVM := strings.CutPrefix(string(c), wholeDiskLVM)
	if isLVM {
		all[wholeDiskName] = AsLVM
	}
	// A logical volume's name may have a plus sign, and a format's has none.
	for more := true; more; {
		var place, name string
		place, rest, _ = strings.Cut(rest, ":")
		name, rest, more = strings.Cut(rest, "+")
		digits, isFolder := strings.CutPrefix(place, "p")
		number, err := strconv.Atoi(digits)
		isPartition := isFolder && err == nil && number > 0 && !isLVM
		if isPartition {
			place, all[wholeDiskName] = partitionFolder(number), AsPartitions
		}
		if !isPartition && (!isLogicalName(place) || Choice(name) == AsLVM) || all[place] != "" || !Choice(name).namesContents() {
			return nil, c.malformed()
		}
		all[place] = Choice(name)
	}
	return all, nil
}

func (c Choice) malformed() error {
	names := []string{string(AsPartitions), string(AsLVM)}
	for _, f := range formats {
		names = append(names, string(f.As))
	}
	return fmt.Errorf("%q is no way to read a disk; write %s, or for partitions p2:ext or p1:fat+p2:ext", c, strings.Join(names, ", "))
}

func (c Choice) namesContents() bool {
	return c == AsLVM || slices.ContainsFunc(formats, func(f *format) bool { return f.As == c })
}

// with returns the choice that reads one place in a given way, and the others as now.
func (all choices) with(place string, c Choice) Choice {
	if place == wholeDiskName {
		return c
	}
	changed := maps.Clone(all)
	changed[place] = c
	delete(changed, wholeDiskName)
	var parts []string
	// By length first, so that p10 follows p9.
	for _, name := range slices.SortedFunc(maps.Keys(changed), func(a, b string) int { return cmp.Or(len(a)-len(b), strings.Compare(a, b)) }) {
		parts = append(parts, name+":"+string(changed[name]))
	}
	if all[wholeDiskName] == AsLVM {
		return Choice(wholeDiskLVM + strings.Join(parts, "+"))
	}
	return Choice(strings.Join(parts, "+"))
}

func (m *Image) placeName(number int) string {
	if l, isLogical := m.logicalAt(number); isLogical {
		return l.folder
	}
	if number == wholeDisk {
		return wholeDiskName
	}
	return partitionFolder(number)
}

func (s survey) choice(number int) Choice { return s.choices[s.placeName(number)] }

// choice is the one that reads a place as it is read now, if there is any.
func (p Partition) choice() Choice {
	if p.physical != nil {
		return AsLVM
	}
	return p.Format().As
}
