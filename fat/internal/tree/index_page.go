package tree

import (
	"slices"
	"sort"
	"strings"
)

// pageSlots bounds what an insertion has to shift.
const pageSlots = 256

type child struct {
	Names
	slot slot
}

// namePage holds the children of pageSlots slots. Their names share one string, so a huge directory takes little
// more memory than its names, and gives the garbage collector little to follow.
type namePage struct {
	// children are in slot order.
	children []packedChild
	// text only grows, until it is replaced. So the names that were cut from it stay valid.
	text strings.Builder
	// live is how much of text belongs to children.
	live int
}

// packedChild has its name at start, and then its alias.
type packedChild struct {
	start uint32
	// A name is at most 255 units of 3 bytes, and an alias 12.
	nameLength, aliasLength uint16
	slotInPage, prefix      uint8
}

func (c packedChild) length() int { return int(c.nameLength) + int(c.aliasLength) }

func (p *namePage) footprint() int {
	const fixed, perChild = 64, 12
	return fixed + cap(p.children)*perChild + p.text.Cap()
}

// search returns the place of the first child that is not before a slot.
func (p *namePage) search(s slot) int {
	return sort.Search(len(p.children), func(i int) bool { return slot(p.children[i].slotInPage) >= s%pageSlots })
}

func (p *namePage) names(place int) Names {
	c := p.children[place]
	text := p.text.String()[c.start:][:c.length()]
	return Names{Name: text[:c.nameLength], Alias: text[c.nameLength:], Prefix: int(c.prefix)}
}

func (p *namePage) insert(c child) {
	packed := packedChild{uint32(p.text.Len()), uint16(len(c.Name)), uint16(len(c.Alias)), uint8(c.slot % pageSlots), uint8(c.Prefix)}
	p.children = slices.Insert(p.children, p.search(c.slot), packed)
	p.text.WriteString(c.Name)
	p.text.WriteString(c.Alias)
	p.live += packed.length()
}

func (p *namePage) remove(s slot) {
	place := p.search(s)
	p.live -= p.children[place].length()
	if p.children = slices.Delete(p.children, place, place+1); p.live < p.text.Len()/2 {
		p.compact()
	}
}

// compact gives up all spare room.
func (p *namePage) compact() {
	old := p.text.String()
	p.text.Reset()
	p.text.Grow(p.live)
	p.children = append([]packedChild(nil), p.children...)
	for i, c := range p.children {
		p.children[i].start = uint32(p.text.Len())
		p.text.WriteString(old[c.start:][:c.length()])
	}
}
