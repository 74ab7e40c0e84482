package fat

import (
	"fmt"
	"path"
	"unicode/utf8"
)

// nameIndex holds the names of one directory. Each child has exactly one, and no two share it.
type nameIndex struct {
	// children is in slot order.
	children []child
	// exact holds each child's name.
	exact map[string]slot
	// folded holds names and short aliases without their case. A name outranks an alias, and an
	// earlier slot a later one.
	folded map[string]slot
	// textSize is the total length of the keys.
	textSize int
}

type child struct {
	name, alias string
	slot        slot
}

// Footprint implements [memo.Sized].
func (x *nameIndex) Footprint() int {
	const fixed, perChild, perKey = 512, 56, 48
	return fixed + cap(x.children)*perChild + (len(x.exact)+len(x.folded))*perKey + x.textSize
}

func (v *Volume) nameIndex(d *directory) (*nameIndex, error) {
	return v.names.Get(d.id, func() (*nameIndex, error) {
		children, err := v.storedNames(d)
		if err != nil {
			return nil, err
		}
		return newNameIndex(children), nil
	})
}

// storedNames returns the children under the names on the disk, whatever those are.
func (v *Volume) storedNames(d *directory) ([]child, error) {
	var children []child
	var long longName
	err := v.scan(d, d.used, func(s slot, e *entry) bool {
		if e.isLongPiece() {
			long.add(e)
			return true
		}
		if v.isChild(d, s, e) {
			c := child{name: long.of(e), alias: v.charset.alias(e), slot: s}
			if isReserved(c.name) {
				c.name = c.alias
			}
			children = append(children, c)
		}
		long.reset()
		return true
	})
	return children, err
}

// newNameIndex enters the stored names and aliases first, so that no substitute can hide one.
func newNameIndex(children []child) *nameIndex {
	x := &nameIndex{
		children: children,
		exact:    make(map[string]slot, len(children)),
		folded:   make(map[string]slot, len(children)),
	}
	var misfits []*child
	for i := range children {
		c := &children[i]
		if _, taken := x.exact[c.name]; taken || !isFaithful(c.name) {
			misfits = append(misfits, c)
		} else {
			x.addName(c)
		}
	}
	for _, c := range children {
		if c.alias != c.name && isFaithful(c.alias) {
			x.addFolded(c.alias, c.slot)
		}
	}
	for _, c := range misfits {
		c.name = x.substitute(c)
		x.addName(c)
	}
	return x
}

func (x *nameIndex) addName(c *child) {
	x.exact[c.name] = c.slot
	x.textSize += len(c.name)
	x.addFolded(c.name, c.slot)
}

func (x *nameIndex) addFolded(name string, s slot) {
	key := folded(name)
	if _, taken := x.folded[key]; !taken {
		x.folded[key] = s
		x.textSize += len(key)
	}
}

// substitute finds a name that leads to no other child.
func (x *nameIndex) substitute(c *child) string {
	isFree := func(name string) bool {
		s, taken := x.find(name)
		return !taken || s == c.slot
	}
	if name := unixName(c.name); isFree(name) {
		return name
	}
	alias := unixName(c.alias)
	extension := path.Ext(alias)
	// Steps of maxSlots give each slot numbers of its own, so a crowd of twins takes linear time.
	name := alias
	for number := int64(c.slot); !isFree(name); number += maxSlots {
		name = fmt.Sprintf("%s~%d%s", alias[:len(alias)-len(extension)], number, extension)
	}
	return name
}

// find tries the exact name first, because Linux can store names that differ only in case.
func (x *nameIndex) find(name string) (slot, bool) {
	if s, ok := x.exact[name]; ok || !utf8.ValidString(name) {
		return s, ok
	}
	var buffer [maxNameLength]byte
	s, ok := x.folded[string(appendFolded(buffer[:0], name))]
	return s, ok
}
