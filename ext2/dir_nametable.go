package ext2

import (
	"hash/maphash"
	"sync"

	"github.com/imgnfs/imgnfs/ext2/internal/casefold"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	// A directory of up to maxScannedBlocks is quicker to scan than to build a table for.
	maxScannedBlocks = 4
	maxTables        = 1 << 10
	// maxTableNames bounds one table, and all of them together whenever another is added.
	maxTableNames = 1 << 20
	maxRecordSize = direntHeaderSize + maxNameLength + 1
)

var nameSeed = maphash.MakeSeed()

// nameTable does in memory what an index does, for a long directory that has none. Such a directory
// cannot be given one, since its listings go by position. A nil table knows nothing.
type nameTable struct {
	// blocks says where the name with a hash is. No two names in it have the same.
	blocks map[uint64]uint32
	// room is each block's widest gap, up to what any name needs.
	room []uint16
	// firstRoom is, for each size of record, a block before which none has room for it.
	firstRoom [maxRecordSize/wordSize + 1]fileBlock
}

// nameTables holds nil for a directory that cannot have a table.
type nameTables struct {
	mu     sync.RWMutex // guards the map; only a volume's writer changes a table in it
	tables map[volume.Ref]*nameTable
}

func (t *nameTables) get(dir volume.Ref) (table *nameTable, known bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	table, known = t.tables[dir]
	return table, known
}

func (t *nameTables) put(dir volume.Ref, table *nameTable) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.tables == nil {
		t.tables = make(map[volume.Ref]*nameTable)
	}
	names := table.weight()
	for other, kept := range t.tables {
		if names+kept.weight() > maxTableNames || len(t.tables) >= maxTables {
			delete(t.tables, other)
		} else {
			names += kept.weight()
		}
	}
	t.tables[dir] = table
}

func (t *nameTables) drop(dir volume.Ref) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.tables, dir)
}

func (t *nameTables) clear() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.tables = nil
}

func (t *nameTable) weight() int {
	if t == nil {
		return 0
	}
	return max(len(t.blocks), len(t.room))
}

// add reports false if the table can no longer stand for its directory.
func (t *nameTable) add(hash uint64, at fileBlock) bool {
	before := len(t.blocks)
	if before < maxTableNames {
		t.blocks[hash] = uint32(at)
	}
	return len(t.blocks) > before
}

func (t *nameTable) updateRoom(d *directory, at fileBlock) error {
	widest, err := d.widestGap(at)
	if int(at) == len(t.room) {
		t.room = append(t.room, 0)
	}
	t.room[at] = uint16(min(widest.size(), maxRecordSize))
	for size := range t.room[at]/wordSize + 1 {
		t.firstRoom[size] = min(t.firstRoom[size], at)
	}
	return err
}

// nextWithRoom returns the first block from at on that may have room for a record.
func (t *nameTable) nextWithRoom(at fileBlock, size int) fileBlock {
	if t == nil {
		return at
	}
	first := &t.firstRoom[size/wordSize]
	for int(*first) < len(t.room) && int(t.room[*first]) < size {
		*first++
	}
	return max(at, *first)
}

func (d *directory) tableHash(name []byte) uint64 {
	if d.foldsCase() {
		var buffer casefold.Buffer
		return maphash.Bytes(nameSeed, casefold.Append(buffer[:0], name))
	}
	return maphash.Bytes(nameSeed, name)
}

// nameTable returns the table of a directory without an index, if it is worth having one.
func (d *directory) nameTable() (*nameTable, error) {
	if d.blocks <= maxScannedBlocks || d.blocks > maxTableNames {
		return nil, nil
	}
	table, known := d.volume.tables.get(d.inode.ref())
	if known {
		return table, nil
	}
	table = &nameTable{blocks: make(map[uint64]uint32), room: make([]uint16, d.blocks)}
	complete := true
	err := d.eachBlock(0, func(at fileBlock) (bool, error) {
		err := d.eachRecord(at, func(r record) bool {
			complete = table.add(d.tableHash(r.name), at)
			return complete
		})
		if err == nil {
			err = table.updateRoom(d, at)
		}
		return complete, err
	})
	if err != nil && !isLoss(err) {
		return nil, err
	}
	if err != nil || !complete {
		table = nil
	}
	d.volume.tables.put(d.inode.ref(), table)
	return table, nil
}

func (d *directory) searchUnindexed(want *nameQuery) (inodeNumber, error) {
	table, err := d.nameTable()
	if err != nil {
		return 0, err
	}
	if table == nil {
		return d.searchAll(want)
	}
	if at, found := table.blocks[d.tableHash([]byte(want.name))]; found {
		if n, err := d.searchBlock(fileBlock(at), want); n != 0 || err != nil {
			return n, err
		}
	}
	return 0, volume.ErrNotExist
}

// updateNameTable tells the directory's table, if it has one, that a name came to a block or left it.
func (d *dirtyInode) updateNameTable(at fileBlock, name string, present bool) error {
	table, _ := d.volume.tables.get(d.inode.ref())
	if table == nil {
		return nil
	}
	if hash := d.tableHash([]byte(name)); !present {
		delete(table.blocks, hash)
	} else if !table.add(hash, at) {
		d.volume.tables.put(d.inode.ref(), nil)
	}
	return table.updateRoom(&d.directory, at)
}
