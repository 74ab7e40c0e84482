package tree

import (
	"iter"
	"slices"
	"sort"
	"unicode/utf8"
)

// pageSlots bounds what an insertion has to shift.
const pageSlots = 256

// nameIndex holds the names of one directory, and its free slots. Each child has exactly one name, and
// no two share it.
type nameIndex struct {
	upcase *Upcase
	// pages holds the children in slot order.
	pages [][]child
	// folded holds names and short aliases without their case. A name outranks an alias, and an
	// earlier slot a later one.
	folded map[string]slot
	// Linux can store names that differ only in case. Those that were outranked wait in outranked, in
	// order, and are found by their spelling in exact.
	outranked map[string][]slot
	exact     map[string]slot
	freeSlots freeSlots
	// size approximates the bytes that the children and their keys take.
	size int
}

type child struct {
	Names
	slot slot
}

func (c *child) footprint() int {
	const perChild, perKey = 72, 48
	size := perChild + perKey + 2*len(c.Name)
	if c.Alias != "" {
		size += perKey + len(c.Alias)
	}
	return size
}

// Footprint implements [lru.Sized].
func (x *nameIndex) Footprint() int {
	const fixed, perPage, perVacancy = 1024, 24, 64
	return fixed + cap(x.pages)*perPage + len(x.freeSlots.byStart)*perVacancy + x.size
}

// position returns a slot's page, and the place of the first child there that is not before the slot.
func (x *nameIndex) position(s slot) (page, place int) {
	if page = int(s / pageSlots); page >= len(x.pages) {
		return page, 0
	}
	children := x.pages[page]
	return page, sort.Search(len(children), func(i int) bool { return children[i].slot >= s })
}

// at returns the child in a slot that has one. It is valid until the index changes.
func (x *nameIndex) at(s slot) *child {
	page, place := x.position(s)
	return &x.pages[page][place]
}

// from visits the children from a slot on.
func (x *nameIndex) from(s slot) iter.Seq[*child] {
	return func(yield func(*child) bool) {
		for page, place := x.position(s); page < len(x.pages); page, place = page+1, 0 {
			for ; place < len(x.pages[page]); place++ {
				if !yield(&x.pages[page][place]) {
					return
				}
			}
		}
	}
}

// place enters a child without its keys.
func (x *nameIndex) place(c child) {
	page, place := x.position(c.slot)
	for page >= len(x.pages) {
		x.pages = append(x.pages, nil)
	}
	x.pages[page] = slices.Insert(x.pages[page], place, c)
}

func (x *nameIndex) add(c child) {
	x.place(c)
	x.addName(&c)
	x.addAlias(&c)
}

func (x *nameIndex) addName(c *child) {
	x.size += c.footprint()
	if !x.addKey(c.Name, c.slot) {
		x.exact[c.Name] = c.slot
	}
}

func (x *nameIndex) addAlias(c *child) {
	if c.Alias != c.Name && isLossless(c.Alias) {
		x.addKey(c.Alias, c.slot)
	}
}

// addKey reports whether the key leads to the slot.
func (x *nameIndex) addKey(name string, s slot) bool {
	key := x.upcase.folded(name)
	holder, taken := x.folded[key]
	if !taken {
		x.folded[key] = s
	} else if holder != s {
		if x.outranked == nil {
			x.outranked, x.exact = map[string][]slot{}, map[string]slot{}
		}
		x.outranked[key] = append(x.outranked[key], s)
		return false
	}
	return true
}

func (x *nameIndex) remove(s slot) {
	page, place := x.position(s)
	c := x.pages[page][place]
	x.pages[page] = slices.Delete(x.pages[page], place, place+1)
	x.size -= c.footprint()
	delete(x.exact, c.Name)
	x.removeKey(c.Name, s)
	x.removeKey(c.Alias, s)
}

func (x *nameIndex) removeKey(name string, s slot) {
	key := x.upcase.folded(name)
	waiting := slices.DeleteFunc(x.outranked[key], func(other slot) bool { return other == s })
	if holder, ok := x.folded[key]; ok && holder == s {
		if delete(x.folded, key); len(waiting) > 0 {
			x.folded[key], waiting = waiting[0], waiting[1:]
		}
	}
	if delete(x.outranked, key); len(waiting) > 0 {
		x.outranked[key] = waiting
	}
}

// find prefers the exact name.
func (x *nameIndex) find(name string) (slot, bool) {
	if s, ok := x.exact[name]; ok || !utf8.ValidString(name) {
		return s, ok
	}
	var buffer [MaxNameLength]byte
	s, ok := x.folded[string(x.upcase.appendFolded(buffer[:0], name))]
	return s, ok
}

func (x *nameIndex) isTaken(key string) bool {
	_, taken := x.folded[key]
	return taken
}
