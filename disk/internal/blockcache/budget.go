package blockcache

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/imgnfs/imgnfs/internal/sparse"
)

const (
	// The ledger grows by a byte for each unit that is stored. Appending is atomic, so processes need no lock,
	// and its size tells any of them how full the cache is.
	ledgerName = "ledger"
	ledgerUnit = 4 << 10

	// reservedSpace is left to the host, where an overlay may need it.
	reservedSpace = 256 << 20
)

// ErrNoSpace means that the cache's disk is nearly full.
var ErrNoSpace = errors.New("there is too little free space")

func unitsOf(bytes int64) int64 { return (bytes + ledgerUnit - 1) / ledgerUnit }

// budget bounds all the blocks in a folder.
type budget struct {
	dir   string
	limit int64
}

// accounting keeps this process's fetches from evicting side by side.
var accounting sync.Mutex

// take makes room for a file.
func (b *budget) take(bytes int64) error {
	accounting.Lock()
	defer accounting.Unlock()
	used := b.used()
	switch {
	case used+unitsOf(bytes)*ledgerUnit > b.limit:
		// An eighth at a time, since finding the oldest takes a look at all.
		b.evictDownTo(min(b.limit-b.limit/8, b.limit-unitsOf(bytes)*ledgerUnit))
	case b.hostIsFull() && used > 0:
		b.evictDownTo(used - used/8)
	}
	if bytes > b.limit || b.hostIsFull() {
		return ErrNoSpace
	}
	if err := os.MkdirAll(b.dir, 0o700); err != nil {
		return err
	}
	ledger, err := os.OpenFile(b.ledger(), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_, err = ledger.Write(make([]byte, unitsOf(bytes)))
	return errors.Join(err, ledger.Close())
}

func (b *budget) ledger() string { return filepath.Join(b.dir, ledgerName) }

// used counts anew if the ledger has been lost.
func (b *budget) used() int64 {
	if info, err := os.Stat(b.ledger()); err == nil {
		return info.Size() * ledgerUnit
	}
	return b.evictDownTo(b.limit)
}

func (b *budget) hostIsFull() bool {
	free, known := sparse.FreeSpace(b.dir)
	return known && free < min(reservedSpace, b.limit/8)
}

// evictDownTo removes the blocks that were used least recently, corrects the ledger, and returns what is left.
func (b *budget) evictDownTo(target int64) (used int64) {
	ledger, err := os.OpenFile(b.ledger(), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return 0
	}
	defer ledger.Close()
	length := func() int64 {
		if info, err := ledger.Stat(); err == nil {
			return info.Size()
		}
		return 0
	}
	before := length()
	var blocks []storedFile
	dirs, _ := entryDirs(b.dir)
	for _, dir := range dirs {
		files := filesIn(dir)
		removeIfAbandoned(dir, files)
		for _, file := range files {
			if blockName.MatchString(file.name) {
				blocks, used = append(blocks, file), used+unitsOf(file.size)*ledgerUnit
			}
		}
	}
	slices.SortFunc(blocks, func(a, b storedFile) int { return a.used.Compare(b.used) })
	for _, file := range blocks {
		if used <= target {
			break
		}
		if os.Remove(file.path()) == nil {
			totals.evictions.Add(1)
		}
		used -= unitsOf(file.size) * ledgerUnit
	}
	// What other processes have added meanwhile stays counted.
	_ = ledger.Truncate(used/ledgerUnit + max(length()-before, 0))
	return used
}
