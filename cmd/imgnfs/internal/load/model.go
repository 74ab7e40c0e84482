package load

import (
	"encoding/binary"
	"fmt"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
)

// A round's folder has a few names, and a subfolder with as many. They are short and in lower case,
// so they mean the same on a server that folds case or keeps only 8.3 names.
const (
	namesPerFolder = 6
	places         = 2 * namesPerFolder
	subfolder      = "sub"

	// A block is the unit of the model, not of any disk.
	blocksPerCall = 8
	blocksPerFile = 64
)

// place is a name in one of the two folders.
type place int

func (p place) folder() int  { return int(p) / namesPerFolder }
func (p place) name() string { return fmt.Sprintf("n%d", p%namesPerFolder) }

func (p place) String() string {
	if p.folder() == 0 {
		return p.name()
	}
	return subfolder + "/" + p.name()
}

// placeSet and blockSet are sets of bits.
type (
	placeSet uint16
	blockSet uint64
)

const allBlocks = ^blockSet(0)

func (p place) set() placeSet { return 1 << p }

func folderSet(folder int) placeSet { return (1<<namesPerFolder - 1) << (folder * namesPerFolder) }

// span is a run of blocks.
type span struct{ first, count int }

func (s span) end() int      { return s.first + s.count }
func (s span) set() blockSet { return allBlocks >> (blocksPerFile - s.count) << s.first }

// stamp identifies the data of one write. Zero is a hole.
type stamp uint64

// fill writes what a block holds, which differs for every stamp and position.
func (s stamp) fill(data []byte, block int) {
	if s == 0 {
		clear(data)
		return
	}
	const odd = 0x9E3779B97F4A7C15
	word := uint64(s) + uint64(block*len(data)/8)*odd
	for ; len(data) > 0; data, word = data[8:], word+odd {
		binary.BigEndian.PutUint64(data, word)
	}
}

// node is what a file, folder or symbolic link should be.
type node struct {
	kind nfs.FileType
	// known is every place that it has had.
	known  placeSet
	target string

	// size is in blocks.
	size   int
	stamps [blocksPerFile]stamp
	// writers are the calls that wrote the blocks.
	writers [blocksPerFile]*call
	// unstable are the blocks that the server may lose if its write verifier changes from this one.
	unstable blockSet
	verifier uint64
}

func (n *node) resize(size int) {
	clear(n.stamps[size:])
	clear(n.writers[size:])
	n.size, n.unstable = size, n.unstable&span{0, size}.set()
}

// entry is a place's state. It is empty if node is nil.
type entry struct {
	*node
	// handle belongs to the name, because a server may derive it from the path.
	handle nfsclient.Handle
	// cause is the last call to change the name.
	cause *call
}

// model is what a round's folder should hold.
type model struct {
	folders [2]nfsclient.Handle
	entries [places]entry
}

// involved is the places of anything that could be mistaken for what is at these.
func (m *model) involved(at ...place) (set placeSet) {
	for _, p := range at {
		if set |= p.set(); m.entries[p].node != nil {
			set |= m.entries[p].known
		}
	}
	return set
}

func (m *model) put(at place, n *node, handle nfsclient.Handle, cause *call) {
	if n != nil {
		n.known |= at.set()
	}
	m.entries[at] = entry{n, handle, cause}
}
