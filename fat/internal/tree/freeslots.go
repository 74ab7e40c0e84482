package tree

// sizeClasses covers the longest name in either format. The last class holds all longer gaps too.
const sizeClasses = 22

// freeSlots holds the gaps among a directory's used slots, so that a fit is found in constant time.
type freeSlots struct {
	byStart map[slot]freeRun
	// byEnd maps the slot after a gap to its start.
	byEnd map[slot]slot
	// bySize lists the starts of the gaps of each size.
	bySize [sizeClasses][]slot
}

type freeRun struct {
	length slot
	// place is the gap's index in bySize.
	place int32
}

// gap is the slots from start up to end.
type gap struct{ start, end slot }

func sizeClass(length slot) slot { return min(length, sizeClasses-1) }

// add frees slots, and returns the gap that they are now a part of.
func (v *freeSlots) add(start, length slot) gap {
	g := gap{start, start + length}
	if before, ok := v.byEnd[g.start]; ok {
		g.start = v.remove(before).start
	}
	if _, ok := v.byStart[g.end]; ok {
		g.end = v.remove(g.end).end
	}
	v.insert(g)
	return g
}

func (v *freeSlots) insert(g gap) {
	if g.start >= g.end {
		return
	}
	if v.byStart == nil {
		v.byStart, v.byEnd = map[slot]freeRun{}, map[slot]slot{}
	}
	class := &v.bySize[sizeClass(g.end-g.start)]
	v.byStart[g.start], v.byEnd[g.end] = freeRun{g.end - g.start, int32(len(*class))}, g.start
	*class = append(*class, g.start)
}

func (v *freeSlots) remove(start slot) gap {
	gone := v.byStart[start]
	class := &v.bySize[sizeClass(gone.length)]
	last := (*class)[len(*class)-1]
	(*class)[gone.place], v.byStart[last] = last, freeRun{v.byStart[last].length, gone.place}
	*class = (*class)[:len(*class)-1]
	delete(v.byStart, start)
	delete(v.byEnd, start+gone.length)
	return gap{start, start + gone.length}
}

// find returns the smallest gap that has room. Failing that, it returns the free slots at the end of the
// used ones, of which there may be none.
func (v *freeSlots) find(length, used slot) gap {
	for _, class := range v.bySize[sizeClass(length):] {
		if len(class) == 0 {
			continue
		}
		if start := class[len(class)-1]; v.byStart[start].length >= length {
			return gap{start, start + v.byStart[start].length}
		}
	}
	if start, ok := v.byEnd[used]; ok {
		return gap{start, used}
	}
	return gap{used, used}
}

// take uses a part of a gap, which may reach past the last used slot.
func (v *freeSlots) take(g, part gap) {
	if g.start < g.end {
		v.remove(g.start)
	}
	v.insert(gap{g.start, part.start})
	v.insert(gap{part.end, g.end})
}
