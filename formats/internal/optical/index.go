package optical

import (
	"encoding/binary"
	"fmt"
	"hash/maphash"
	"strings"
	"unicode/utf16"

	"github.com/imgnfs/imgnfs/volume"
)

// The limits of one directory.
const (
	maxNames     = 1 << 20
	maxNameBytes = 64 << 20
)

// seed is random, so that no image can make its names collide.
var seed = maphash.MakeSeed()

// index holds a directory's names in their order on the disc, and finds one in constant time.
type index struct {
	foldsCase bool
	names     strings.Builder
	entries   []entry
	// exact and folded are hash tables with linear probing, at most half full. A slot is zero, or one more
	// than an entry's position. Of names that differ only in case, folded has the first.
	exact, folded []uint32
}

type entry struct {
	id         volume.NodeID
	start, end uint32
}

func (x *index) footprint() int64 {
	const fixed, perEntry, perSlot = 400, 16, 4
	return int64(fixed + x.names.Cap() + perEntry*cap(x.entries) + perSlot*(len(x.exact)+len(x.folded)))
}

func (x *index) name(i int) string { return x.names.String()[x.entries[i].start:x.entries[i].end] }

// slot returns where a key is, or where it would go.
func (x *index) slot(table []uint32, key string, isFolded bool) *uint32 {
	for at := maphash.String(seed, key); ; at++ {
		slot := &table[at&uint64(len(table)-1)]
		if *slot == 0 {
			return slot
		}
		if name := x.name(int(*slot - 1)); name == key || isFolded && foldCase(name) == key {
			return slot
		}
	}
}

// foldCase leaves alone a name in an unknown character set, but for its ASCII letters.
func foldCase(name string) string {
	if upper := strings.ToUpper(name); !strings.Contains(upper, "\uFFFD") {
		return upper
	}
	upper := []byte(name)
	for i, c := range upper {
		if 'a' <= c && c <= 'z' {
			upper[i] -= 'a' - 'A'
		}
	}
	return string(upper)
}

func (x *index) find(name string) (volume.NodeID, bool) {
	if len(x.entries) == 0 {
		return 0, false
	}
	found := *x.slot(x.exact, name, false)
	if found == 0 && x.foldsCase {
		found = *x.slot(x.folded, foldCase(name), true)
	}
	if found == 0 {
		return 0, false
	}
	return x.entries[found-1].id, true
}

var separators = strings.NewReplacer("/", "_", "\x00", "_")

// add makes a name usable and unique, so that every entry can be reached. It reports whether there was room.
func (x *index) add(name string, id volume.NodeID) bool {
	if 2*len(x.entries) >= len(x.exact) {
		x.grow()
	}
	if name = separators.Replace(name); name == "" || name == "." || name == ".." {
		name = "_" + name
	}
	for *x.slot(x.exact, name, false) != 0 {
		name = fmt.Sprintf("%s~%d", name, len(x.entries)+1)
	}
	start := x.names.Len()
	if len(x.entries) == maxNames || start+len(name) > maxNameBytes {
		return false
	}
	x.names.WriteString(name)
	x.entries = append(x.entries, entry{id, uint32(start), uint32(x.names.Len())})
	x.insert(len(x.entries) - 1)
	return true
}

func (x *index) insert(i int) {
	*x.slot(x.exact, x.name(i), false) = uint32(i + 1)
	if x.foldsCase {
		if slot := x.slot(x.folded, foldCase(x.name(i)), true); *slot == 0 {
			*slot = uint32(i + 1)
		}
	}
}

func (x *index) grow() {
	x.exact = make([]uint32, max(16, 2*len(x.exact)))
	if x.foldsCase {
		x.folded = make([]uint32, len(x.exact))
	}
	for i := range x.entries {
		x.insert(i)
	}
}

// DecodeUTF16 takes big-endian text. Both formats specify UCS-2, but Windows and macOS write surrogate pairs.
func DecodeUTF16(text []byte) string {
	units := make([]uint16, len(text)/2)
	for i := range units {
		units[i] = binary.BigEndian.Uint16(text[2*i:])
	}
	return string(utf16.Decode(units))
}
