package tree

import (
	"fmt"
	"path"
)

// maxPrefix is the size of the longest long name's entries.
const maxPrefix = 20 * EntrySize

func (v *Volume) nameIndex(d *directory) (*nameIndex, error) {
	return v.names.Get(d.id, func() (*nameIndex, error) {
		x := &nameIndex{upcase: v.layout.Upcase}
		var prefix []byte
		count := 0
		err := v.scan(d, d.used, func(s slot, kind Kind, set []byte) bool {
			switch {
			case kind == Prefix:
				prefix = append(prefix[max(0, len(prefix)+EntrySize-maxPrefix):], set...)
				return true
			case kind == Free:
				x.freeSlots.add(s, 1)
			case v.isChild(d, s, kind, set):
				x.place(child{v.format.Names(prefix, set), s})
				count++
			}
			prefix = prefix[:0]
			return true
		})
		x.first = make(map[keyHash]slot, count)
		x.addKeys(int64(v.maxSlots()))
		return x, err
	})
}

// addKeys enters the stored names and aliases first, so that no substitute can hide one.
func (x *nameIndex) addKeys(maxSlots int64) {
	var misfits []child
	for c := range x.from(0) {
		if isReserved(c.Name) {
			x.rename(&c, c.Alias)
		}
		if twin, ok := x.find(c.Name); ok && x.at(twin).Name == c.Name || !isLossless(c.Name) {
			misfits = append(misfits, c)
		} else {
			x.addName(c)
		}
	}
	for c := range x.from(0) {
		x.addAlias(c)
	}
	for _, c := range misfits {
		x.rename(&c, x.substitute(c, maxSlots))
		x.addName(c)
	}
}

// substitute finds a name that leads to no other child.
func (x *nameIndex) substitute(c child, maxSlots int64) string {
	isFree := func(name string) bool {
		s, taken := x.find(name)
		return !taken || s == c.slot
	}
	name := unixName(c.Name)
	if isFree(name) {
		return name
	}
	if c.Alias != "" {
		name = unixName(c.Alias)
	}
	// A long name must leave room for the number.
	const maxKept = 100
	if kept := []rune(name); len(kept) > maxKept {
		name = string(kept[len(kept)-maxKept:])
	}
	extension := path.Ext(name)
	base := name[:len(name)-len(extension)]
	// Steps of maxSlots give each slot numbers of its own, so a crowd of twins takes linear time.
	for number := int64(c.slot); !isFree(name); number += maxSlots {
		name = fmt.Sprintf("%s~%d%s", base, number, extension)
	}
	return name
}
