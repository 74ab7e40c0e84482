package squashfs

import (
	"sync"

	"github.com/imgnfs/imgnfs/volume"
)

const (
	// minStride is how many blocks lie between two marks, unless a file would then have over maxFileMarks.
	minStride    = 256
	maxFileMarks = 1 << 14
	maxIndexed   = 32
)

// blockMark is where a block's word is in a file's list, and where the block is stored. The list has only
// lengths, so without a mark all before it must be added up.
type blockMark struct {
	word   place
	stored int64
}

// blockListCache has marks for the large files that were read lately.
type blockListCache struct {
	mu    sync.Mutex // guards files
	files map[volume.NodeID]*blockIndex
}

type blockIndex struct {
	mu    sync.Mutex // guards marks, which grow as far as the file has been read
	marks []blockMark
}

func (c *blockListCache) indexOf(file *inode) *blockIndex {
	c.mu.Lock()
	defer c.mu.Unlock()
	if index := c.files[file.Ref.ID]; index != nil {
		return index
	}
	if c.files == nil {
		c.files = map[volume.NodeID]*blockIndex{}
	}
	// A map's order is random, which is as good a choice as any.
	for other := range c.files {
		if len(c.files) < maxIndexed {
			break
		}
		delete(c.files, other)
	}
	index := &blockIndex{marks: []blockMark{{file.tail, file.firstBlock}}}
	c.files[file.Ref.ID] = index
	return index
}

// blockList reads a file's list from some block on.
type blockList struct {
	cursor
	// nextAt is where the next block is stored.
	nextAt int64
}

// next returns where a block is stored, and how.
func (l *blockList) next() (int64, blockWord) {
	at, word := l.nextAt, blockWord(l.uint32())
	if l.nextAt += word.length(); l.err == nil && word.length() > int64(l.v.super.BlockSize) {
		l.err = damagedBlock(l.block, "a list in it has a block that is too long")
	}
	return at, word
}

func (v *fileSystem) advance(from blockMark, blocks int64) blockList {
	l := blockList{v.cursorAt(from.word), from.stored}
	for ; blocks > 0 && l.err == nil; blocks-- {
		l.next()
	}
	return l
}

func (v *fileSystem) blockListAt(file *inode, block int64) blockList {
	stride := max(minStride, file.Size>>v.super.BlockLog/maxFileMarks+1)
	if block < stride {
		return v.advance(blockMark{file.tail, file.firstBlock}, block)
	}
	index := v.blockLists.indexOf(file)
	index.mu.Lock()
	for int64(len(index.marks)) <= block/stride {
		l := v.advance(index.marks[len(index.marks)-1], stride)
		if l.err != nil {
			index.mu.Unlock()
			return l
		}
		index.marks = append(index.marks, blockMark{l.place, l.nextAt})
	}
	mark := index.marks[block/stride]
	index.mu.Unlock()
	return v.advance(mark, block%stride)
}
