package tree

import (
	"bytes"
	"hash/maphash"
	"iter"
	"slices"
	"strings"
	"unicode/utf8"
)

// keyHash stands for a name or a short alias without its case.
type keyHash uint32

var keySeed = maphash.MakeSeed()

// nameIndex holds the names of one directory, and its free slots. Each child has exactly one name, and
// no two share it.
type nameIndex struct {
	upcase *Upcase
	// pages is nil where no child has been.
	pages []*namePage
	// first and then later list the children that have a key with a hash, in the order in which they got it. So a
	// name outranks an alias, and an earlier slot a later one.
	first map[keyHash]slot
	later map[keyHash][]slot
	// Linux can store names that differ only in case. Those that were outranked are found by their spelling.
	exact     map[string]slot
	freeSlots freeSlots
	// pageBytes is the pages' footprint.
	pageBytes int
}

// Footprint implements [lru.Sized].
func (x *nameIndex) Footprint() int {
	const fixed, perPage, perKey, perTwin, perVacancy = 1024, 8, 16, 128, 64
	return fixed + cap(x.pages)*perPage + x.pageBytes + len(x.first)*perKey + len(x.exact)*perTwin + len(x.freeSlots.byStart)*perVacancy
}

// at returns the names in a slot that has a child.
func (x *nameIndex) at(s slot) Names {
	page := x.pages[s/pageSlots]
	return page.names(page.search(s))
}

// from visits the children from a slot on. One may be renamed while it is visited.
func (x *nameIndex) from(s slot) iter.Seq[child] {
	return func(yield func(child) bool) {
		for ; int(s/pageSlots) < len(x.pages); s += pageSlots - s%pageSlots {
			page := x.pages[s/pageSlots]
			if page == nil {
				continue
			}
			for place := page.search(s); place < len(page.children); place++ {
				if !yield(child{page.names(place), s - s%pageSlots + slot(page.children[place].slotInPage)}) {
					return
				}
			}
		}
	}
}

func (x *nameIndex) changePage(page *namePage, change func()) {
	x.pageBytes -= page.footprint()
	change()
	x.pageBytes += page.footprint()
}

// place enters a child without its keys.
func (x *nameIndex) place(c child) {
	number := int(c.slot / pageSlots)
	// A directory that grows past a page has filled it.
	if last := len(x.pages) - 1; number > last && last >= 0 {
		x.changePage(x.pages[last], x.pages[last].compact)
	}
	for number >= len(x.pages) {
		x.pages = append(x.pages, nil)
	}
	if x.pages[number] == nil {
		x.pages[number] = new(namePage)
		x.pageBytes += x.pages[number].footprint()
	}
	x.changePage(x.pages[number], func() { x.pages[number].insert(c) })
}

// displace takes out a child, but not its keys.
func (x *nameIndex) displace(s slot) {
	page := x.pages[s/pageSlots]
	x.changePage(page, func() { page.remove(s) })
}

// rename is for a child whose name is not a key yet.
func (x *nameIndex) rename(c *child, name string) {
	x.displace(c.slot)
	c.Name = name
	x.place(*c)
}

func (x *nameIndex) add(c child) {
	x.place(c)
	x.addName(c)
	x.addAlias(c)
}

func (x *nameIndex) addName(c child) {
	if x.addKey(c.Name, c.slot) {
		return
	}
	if x.exact == nil {
		x.exact = map[string]slot{}
	}
	// A copy does not keep the page's text alive.
	x.exact[strings.Clone(c.Name)] = c.slot
}

func (x *nameIndex) addAlias(c child) {
	if c.Alias != c.Name && isLossless(c.Alias) {
		x.addKey(c.Alias, c.slot)
	}
}

// addKey reports whether the key leads to the slot.
func (x *nameIndex) addKey(name string, s slot) bool {
	var buffer [MaxNameLength]byte
	key := x.upcase.appendFolded(buffer[:0], name)
	hash := hashOf(key)
	if _, used := x.first[hash]; !used {
		x.first[hash] = s
		return true
	}
	holder, taken := x.holder(key, name)
	if taken && holder == s {
		return true
	}
	if x.later == nil {
		x.later = map[keyHash][]slot{}
	}
	x.later[hash] = append(x.later[hash], s)
	return !taken
}

func (x *nameIndex) remove(s slot) {
	names := x.at(s)
	x.displace(s)
	delete(x.exact, names.Name)
	x.removeKey(names.Name, s)
	x.removeKey(names.Alias, s)
}

func (x *nameIndex) removeKey(name string, s slot) {
	var buffer [MaxNameLength]byte
	hash := hashOf(x.upcase.appendFolded(buffer[:0], name))
	waiting := slices.DeleteFunc(x.later[hash], func(other slot) bool { return other == s })
	if first, ok := x.first[hash]; ok && first == s {
		if delete(x.first, hash); len(waiting) > 0 {
			x.first[hash], waiting = waiting[0], waiting[1:]
		}
	}
	if delete(x.later, hash); len(waiting) > 0 {
		x.later[hash] = waiting
	}
}

func hashOf(key []byte) keyHash { return keyHash(maphash.Bytes(keySeed, key)) }

// holder returns the child that a key leads to. The spelling that the key was folded from often saves folding again.
func (x *nameIndex) holder(key []byte, spelling string) (slot, bool) {
	hasKey := func(s slot) bool {
		var buffer [MaxNameLength]byte
		names := x.at(s)
		return spelling != "" && names.Name == spelling || bytes.Equal(x.upcase.appendFolded(buffer[:0], names.Name), key) ||
			names.Alias != "" && bytes.Equal(x.upcase.appendFolded(buffer[:0], names.Alias), key)
	}
	hash := hashOf(key)
	if s, ok := x.first[hash]; !ok || hasKey(s) {
		return s, ok
	}
	for _, s := range x.later[hash] {
		if hasKey(s) {
			return s, true
		}
	}
	return 0, false
}

// find prefers the exact name.
func (x *nameIndex) find(name string) (slot, bool) {
	if s, ok := x.exact[name]; ok || !utf8.ValidString(name) {
		return s, ok
	}
	var buffer [MaxNameLength]byte
	return x.holder(x.upcase.appendFolded(buffer[:0], name), name)
}

func (x *nameIndex) isTaken(key string) bool {
	_, taken := x.holder([]byte(key), "")
	return taken
}
