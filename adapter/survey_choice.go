package adapter

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// Choice says how to read a disk that can be read in more than one way. It is [AsPartitions], the As of one
// of [Formats], or the file systems of some partitions, as in "p2:ext" or "p1:fat+p2:ext", which implies the first.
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
	AsExt     Choice = "ext"
	AsHFSPlus Choice = "hfsplus"
	AsISO9660 Choice = "iso9660"
	AsXFS     Choice = "xfs"
	AsUDF     Choice = "udf"
)

// ErrNotAsChosen means that a disk does not hold what [Options.As] names.
var ErrNotAsChosen = errors.New("it cannot be read as chosen")

// Check fails for a choice that is not well formed. The empty one leaves it to the evidence.
func (c Choice) Check() error {
	_, err := c.parse()
	return err
}

// choices are by the number of the partition.
type choices map[int]Choice

// wholeDisk stands in for a partition's number.
const wholeDisk = 0

func (c Choice) parse() (choices, error) {
	switch {
	case c == "":
		return choices{}, nil
	case c == AsPartitions || c.namesFormat():
		return choices{wholeDisk: c}, nil
	}
	all := choices{wholeDisk: AsPartitions}
	for part := range strings.SplitSeq(string(c), "+") {
		folder, name, _ := strings.Cut(part, ":")
		digits, isFolder := strings.CutPrefix(folder, "p")
		number, err := strconv.Atoi(digits)
		if !isFolder || err != nil || number < 1 || all[number] != "" || !Choice(name).namesFormat() {
			names := []string{string(AsPartitions)}
			for _, f := range formats {
				names = append(names, string(f.As))
			}
			return nil, fmt.Errorf("%q is no way to read a disk; write %s, or for partitions p2:ext or p1:fat+p2:ext", c, strings.Join(names, ", "))
		}
		all[number] = Choice(name)
	}
	return all, nil
}

func (c Choice) namesFormat() bool {
	return slices.ContainsFunc(formats, func(f *format) bool { return f.As == c })
}

// with returns the choice that reads one place in a given way, and the other partitions as now.
func (all choices) with(number int, c Choice) Choice {
	if number == wholeDisk {
		return c
	}
	changed := maps.Clone(all)
	changed[number] = c
	delete(changed, wholeDisk)
	var parts []string
	for _, n := range slices.Sorted(maps.Keys(changed)) {
		parts = append(parts, fmt.Sprintf("p%d:%s", n, changed[n]))
	}
	return Choice(strings.Join(parts, "+"))
}
