package ext2

import (
	"cmp"
	"math/bits"
	"slices"
	"strings"
)

// xattrKey is an attribute's name as it is stored.
type xattrKey struct {
	index xattrIndex
	name  string
}

// xattr is one stored attribute. Its value is a view of the table that it came from.
type xattr struct {
	xattrKey
	value []byte
	// valueInode, if not zero, holds the value instead, which is valueSize long.
	valueInode inodeNumber
	valueSize  uint32
	hash       uint32
}

// xattrTable is where an inode or a block keeps attributes. Entries run from first up to a zero word, and
// values lie at the end, located from the start of raw.
type xattrTable struct {
	raw   []byte
	first int
}

func wordAligned(size int) int { return (size + wordSize - 1) &^ (wordSize - 1) }

// walk visits each entry with its name, and returns where the zero word ends, or false if there is none.
func (t xattrTable) walk(visit func(entry, name []byte)) (end int, ok bool) {
	for at := t.first; at+wordSize <= len(t.raw); {
		entry := t.raw[at:]
		if word(entry, 0) == 0 {
			return at + wordSize, true
		}
		nameEnd := xattrEntrySize + int(eNameLen.in(entry))
		if nameEnd > len(entry) {
			break
		}
		visit(entry, entry[xattrEntrySize:nameEnd])
		at += wordAligned(nameEnd)
	}
	return 0, false
}

// decode returns the attributes, or what is wrong with them.
func (t xattrTable) decode() (list xattrList, problem string) {
	count := 0
	end, ok := t.walk(func(_, _ []byte) { count++ })
	if !ok {
		return nil, "the names have no end"
	}
	list = make(xattrList, 0, count)
	t.walk(func(entry, name []byte) {
		x := xattr{xattrKey: xattrKey{xattrIndex(eNameIndex.in(entry)), string(name)}, hash: eHash.in(entry)}
		switch offset, size := int(eValueOffs.in(entry)), eValueSize.in(entry); {
		case strings.Contains(x.name, "\x00"):
			problem = "a name is shorter than its length"
		case eValueInum.in(entry) != 0:
			x.valueInode, x.valueSize = inodeNumber(eValueInum.in(entry)), size
		case size == 0:
		case offset < end || int64(offset)+int64(size) > int64(len(t.raw)):
			problem = "a value is out of bounds"
		default:
			x.value = t.raw[offset:][:size]
		}
		list = append(list, x)
	})
	return list, problem
}

// encode fills a table of zeros that has room.
func (t xattrTable) encode(list xattrList) {
	at, values := t.first, len(t.raw)
	for _, x := range list {
		entry := t.raw[at:]
		eNameLen.put(entry, uint8(len(x.name)))
		eNameIndex.put(entry, uint8(x.index))
		eValueInum.put(entry, uint32(x.valueInode))
		eValueSize.put(entry, x.valueSize+uint32(len(x.value)))
		eHash.put(entry, x.hash)
		at += wordAligned(xattrEntrySize + copy(entry[xattrEntrySize:], x.name))
		if len(x.value) > 0 {
			values -= wordAligned(len(x.value))
			eValueOffs.put(entry, uint16(values))
			copy(t.raw[values:], x.value)
		}
	}
}

// xattrList is the attributes of one table. Its methods leave it as it is.
type xattrList []xattr

// size is what the attributes take of a table, with the zero word.
func (l xattrList) size() int {
	size := wordSize
	for _, x := range l {
		size += wordAligned(xattrEntrySize+len(x.name)) + wordAligned(len(x.value))
	}
	return size
}

func (l xattrList) find(key xattrKey) int {
	return slices.IndexFunc(l, func(x xattr) bool { return x.xattrKey == key })
}

func (l xattrList) without(key xattrKey) xattrList {
	return slices.DeleteFunc(slices.Clone(l), func(x xattr) bool { return x.xattrKey == key })
}

// with replaces an attribute in its place, or adds it at the end.
func (l xattrList) with(x xattr) xattrList {
	at := l.find(x.xattrKey)
	if at < 0 {
		return append(slices.Clip(l), x)
	}
	l = slices.Clone(l)
	l[at] = x
	return l
}

// compareXattrs is the order of a block, in which Linux stops looking at the first greater name.
func compareXattrs(a, b xattr) int {
	return cmp.Or(cmp.Compare(a.index, b.index), cmp.Compare(len(a.name), len(b.name)), cmp.Compare(a.name, b.name))
}

// The rotations of the hashes of entries and blocks.
const (
	nameHashShift  = 5
	valueHashShift = 16
)

// hashed is the attribute as a block holds it. In an inode, Linux leaves the hash zero.
func (x xattr) hashed() xattr {
	x.hash = 0
	for _, b := range []byte(x.name) {
		x.hash = bits.RotateLeft32(x.hash, nameHashShift) ^ uint32(b)
	}
	for piece := range slices.Chunk(x.value, wordSize) {
		var whole [wordSize]byte
		copy(whole[:], piece)
		x.hash = bits.RotateLeft32(x.hash, valueHashShift) ^ word(whole[:], 0)
	}
	return x
}

// hash is how Linux finds blocks to share. Zero keeps it from that.
func (l xattrList) hash() (sum uint32) {
	for _, x := range l {
		if x.hash == 0 {
			return 0
		}
		sum = bits.RotateLeft32(sum, valueHashShift) ^ x.hash
	}
	return sum
}
