package quota

import (
	"math"
	"slices"

	"github.com/imgnfs/imgnfs/volume"
)

func isUnused(record []byte) bool { return [recordSize]byte(record) == [recordSize]byte{} }

func recordIn(block []byte, i int) []byte { return block[dataHeaderSize+i*recordSize:][:recordSize] }

// check refuses a pointer to the header, to the root or past the end.
func (f *File) check(n Block) error {
	if n <= rootBlock || n >= f.blocks {
		return f.damage("it points outside itself")
	}
	return nil
}

func (f *File) edit(n Block) ([]byte, error) {
	if err := f.check(n); err != nil {
		return nil, err
	}
	return f.storage.Edit(n)
}

// editRecord returns an id's record to change. It is nil if there is none, and none is to be added.
func (f *File) editRecord(id ID, add bool) ([]byte, error) {
	var path [treeDepth]Block
	at := rootBlock
	for depth := range path {
		node, err := f.storage.Read(at)
		if err != nil {
			return nil, err
		}
		path[depth], at = at, pointerFor(id, depth).in(node)
		switch {
		case at == 0 && add:
			return f.insert(id, path[depth], depth)
		case at == 0:
			return nil, nil
		case slices.Contains(path[:], at):
			return nil, f.damage("its tree has a loop")
		}
		if err := f.check(at); err != nil {
			return nil, err
		}
	}
	block, err := f.storage.Edit(at)
	if err != nil {
		return nil, err
	}
	for i := range recordsPerBlock {
		if record := recordIn(block, i); ID(dqbID.in(record)) == id && !isUnused(record) {
			return record, nil
		}
	}
	return nil, f.damage("its tree leads to a block that lacks the record")
}

// insert adds the rest of an id's path below a node, and the record.
func (f *File) insert(id ID, parent Block, depth int) ([]byte, error) {
	for ; depth < treeDepth-1; depth++ {
		child, err := f.allocate()
		if err == nil {
			err = f.point(parent, pointerFor(id, depth), child)
		}
		if err != nil {
			return nil, err
		}
		parent = child
	}
	holder, record, err := f.takeRecord()
	if err != nil {
		return nil, err
	}
	dqbID.put(record, uint32(id))
	return record, f.point(parent, pointerFor(id, depth), holder)
}

func (f *File) point(from Block, field pointer, to Block) error {
	block, err := f.storage.Edit(from)
	if err == nil {
		field.put(block, to)
	}
	return err
}

// allocate returns a block of zeros, from the list of free ones or from the end of the file.
func (f *File) allocate() (Block, error) {
	header, err := f.storage.Edit(headerBlock)
	if err != nil {
		return 0, err
	}
	n, reused := dqiFreeBlk.in(header), true
	if n == 0 {
		if f.blocks >= math.MaxInt32 {
			return 0, volume.ErrNoSpace
		}
		n, reused = f.blocks, false
		f.blocks++
		dqiBlocks.put(header, f.blocks)
	}
	block, err := f.edit(n)
	if err != nil {
		return 0, err
	}
	if reused {
		if dqdhEntries.in(block) != 0 {
			return 0, f.damage("it lists a block in use as free")
		}
		dqiFreeBlk.put(header, dqdhNextFree.in(block))
	}
	clear(block)
	return n, nil
}

// takeRecord finds an unused record in the first block of the list of those that have one.
func (f *File) takeRecord() (Block, []byte, error) {
	header, err := f.storage.Edit(headerBlock)
	if err != nil {
		return 0, nil, err
	}
	n := dqiFreeEntry.in(header)
	if n == 0 {
		if n, err = f.allocate(); err != nil {
			return 0, nil, err
		}
		dqiFreeEntry.put(header, n)
	}
	block, err := f.edit(n)
	if err != nil {
		return 0, nil, err
	}
	count := dqdhEntries.in(block)
	for i := 0; i < recordsPerBlock && count < recordsPerBlock; i++ {
		if record := recordIn(block, i); isUnused(record) {
			if dqdhEntries.put(block, count+1); count+1 == recordsPerBlock {
				err = f.unlistFull(header, block)
			}
			return n, record, err
		}
	}
	return 0, nil, f.damage("it lists a full block as having room")
}

// unlistFull takes the first block off the list of those with room.
func (f *File) unlistFull(header, block []byte) error {
	next := dqdhNextFree.in(block)
	dqiFreeEntry.put(header, next)
	dqdhNextFree.put(block, 0)
	if next == 0 {
		return nil
	}
	if err := f.check(next); err != nil {
		return err
	}
	return f.point(next, dqdhPrevFree, 0)
}
