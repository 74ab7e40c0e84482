package ext2

const (
	maxWindows = 64
	// A window is windowGrowth times as long as its file so far, within these bounds.
	windowGrowth    = 3
	minWindowBlocks = 16
	maxWindowBytes  = 256 << 20
	// maxLead is how many writes of its own length may be missing before one that came early.
	maxLead = 32
)

// window is free space that a growing file expects to use, and that others avoid while they can.
// Each block has its place in it, so writes that arrive out of order still end up in order.
type window struct {
	owner inodeNumber
	// first is the block of the file that belongs at the start.
	first fileBlock
	span
}

// placement steers allocation. It is only advice, and is kept in memory.
type placement struct {
	windows [maxWindows]window
	oldest  int
	// Searches go on from small for metadata and a file's first write, and from bulk for windows.
	small, bulk blockNumber
	// inodes is the group in which a search for an inode last ended.
	inodes groupNumber
}

func (p *placement) windowOf(owner inodeNumber) *window {
	for i := range p.windows {
		if p.windows[i].owner == owner {
			return &p.windows[i]
		}
	}
	return nil
}

func (p *placement) openWindow(w window) {
	place := p.windowOf(w.owner)
	if place == nil {
		place, p.oldest = &p.windows[p.oldest], (p.oldest+1)%maxWindows
		if place.owner != 0 {
			// What the old window's file did not use would otherwise stay a gap.
			p.small = min(p.small, place.start)
		}
	}
	*place = w
}

func (p *placement) closeWindow(owner inodeNumber) {
	if w := p.windowOf(owner); w != nil {
		*w = window{}
	}
}

// closeWindows reports whether any was open.
func (p *placement) closeWindows() bool {
	open := p.windows != [maxWindows]window{}
	clear(p.windows[:])
	return open
}

// outsideWindows cuts free space short at another file's window. If it starts in one, the result
// only says where to look next.
func (p *placement) outsideWindows(free span, owner inodeNumber) span {
	for i := range p.windows {
		switch w := &p.windows[i]; {
		case w.owner == owner || w.end <= free.start:
		case w.start <= free.start:
			return span{w.end, w.end}
		default:
			free.end = min(free.end, w.start)
		}
	}
	return free
}

// allocateData gives the inode a place for some of the blocks of a hole, from the first on.
func (d *dirtyInode) allocateData(at, count fileBlock) (span, error) {
	allowed, err := d.e.availableBlocks()
	if err != nil {
		return span{}, err
	}
	found, err := d.chooseData(at, min(blockNumber(count), allowed, maxWrittenLength))
	if err == nil {
		err = d.allocateRun(found)
	}
	return found, err
}

func (d *dirtyInode) chooseData(at fileBlock, want blockNumber) (span, error) {
	e, owner := d.e, d.inode.number
	if w := e.placement.windowOf(owner); w != nil && at >= w.first && blockNumber(at-w.first) < w.count() {
		if found, err := e.runAt(w.start+blockNumber(at-w.first), want, owner); err != nil || !found.empty() {
			return found, err
		}
	}
	// Most files are written in one go, and must leave no gap behind them.
	if end := e.super.blocksFor(d.inode.size); at > 0 && at >= end {
		return d.chooseWindow(at, end, want)
	}
	if found, err := d.following(at, want); err != nil || !found.empty() {
		return found, err
	}
	return e.search(&e.placement.small, want)
}

// chooseWindow opens a window for a write past the end of the file, and returns the write's part.
func (d *dirtyInode) chooseWindow(at, end fileBlock, want blockNumber) (span, error) {
	e := d.e
	var lead blockNumber
	if before, err := d.find(at-1, 1); err != nil {
		return span{}, err
	} else if before.start == 0 {
		if lead = blockNumber(at - end); lead > maxLead*want {
			// The file is sparse, and its size says nothing of how much it will hold.
			return e.search(&e.placement.small, want)
		}
	}
	allocated := blockNumber(d.inode.used(&e.super) >> e.super.blockShift)
	length := lead + max(want, minWindowBlocks, min(windowGrowth*(allocated+want), maxWindowBytes>>e.super.blockShift))
	found, err := d.following(at-fileBlock(lead), length)
	if err == nil && found.count() <= lead {
		found, err = e.search(&e.placement.bulk, length)
	}
	if err != nil {
		return span{}, err
	}
	if found.count() <= lead {
		lead = 0
	}
	e.placement.openWindow(window{d.inode.number, at - fileBlock(lead), found})
	return span{found.start + lead, min(found.end, found.start+lead+want)}, nil
}

// following finds usable space that continues the block before at.
func (d *dirtyInode) following(at fileBlock, want blockNumber) (span, error) {
	if at == 0 {
		return span{}, nil
	}
	before, err := d.find(at-1, 1)
	if err != nil || before.start == 0 {
		return span{}, err
	}
	return d.e.runAt(before.start+1, want, d.inode.number)
}
