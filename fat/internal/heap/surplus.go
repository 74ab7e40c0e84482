package heap

// A file's chain may hold more clusters than its size needs. Some writers give an empty file one, and
// others reserve room ahead. Those clusters are the file's until it next changes.

// whole describes a stream as far as the FAT leads.
func (h *Heap) whole(s Stream) Stream {
	return Stream{First: s.First, Length: h.Clusters + 1, Unsized: true}
}

// ClaimFile is [OwnershipCheck.Claim] for a regular file, whose chain may go on past its size.
func (o *OwnershipCheck) ClaimFile(s Stream) error {
	c, err := o.trace(s)
	if err == nil && c.next != 0 && c.incomplete() == nil {
		c, err = o.trace(o.heap.whole(s))
	}
	if err != nil {
		return err
	}
	fault := o.enter(c)
	if s.Length == 0 && c.length == 0 {
		// An empty file that leads to no chain has nothing to lose, and its cluster is now kept out of use.
		return nil
	}
	return fault
}

// DropSurplus frees what a file's chain holds past the file's size. A surplus that is in doubt is left
// allocated.
func (e Editor) DropSurplus(c *Chain) error {
	if c.next == 0 && (c.length > 0 || c.stream.First == 0) {
		return nil
	}
	whole := &Chain{stream: e.whole(c.stream)}
	if err := e.trace(whole); err != nil {
		return err
	}
	if e.CheckSound(whole) == nil {
		if err := e.Cut(whole, c.length); err != nil {
			return err
		}
		e.Forget(whole)
	}
	if c.next = 0; c.length == 0 {
		*c = Chain{}
	}
	return nil
}
