package layout

import "math/bits"

// Hash orders the names of a directory or of an attribute fork.
type Hash uint32

// HashName is xfs_da_hashname.
func HashName(name string) (h Hash) {
	for i := range len(name) {
		h = Hash(bits.RotateLeft32(uint32(h), 7)) ^ Hash(name[i])
	}
	return h
}

// FoldCase lowers what version=ci takes for capitals, which are those of Latin-1.
func FoldCase(name string) string {
	folded := []byte(name)
	for i, c := range folded {
		if 'A' <= c && c <= 'Z' || 0xC0 <= c && c <= 0xDE && c != 0xD7 {
			folded[i] += 'a' - 'A'
		}
	}
	return string(folded)
}

// HashEntry is a record of any block of a hash tree.
type HashEntry []byte

const hashEntrySize = 8

// Hash is the name's, or in a node the highest below the entry.
func (e HashEntry) Hash() Hash { return Hash(be.Uint32(e)) }

// Child is the fork's block that a node's entry leads to.
func (e HashEntry) Child() int64 { return int64(be.Uint32(e[4:])) }

// Address is where a directory leaf's entry leads, in bytes, or zero if it is stale.
func (e HashEntry) Address() int64 { return int64(be.Uint32(e[4:])) * DirAlign }

// HashEntries returns those of a node or a leaf.
func (s *Superblock) HashEntries(k *Kind, block []byte) (Records, bool) {
	countAt := 12
	if s.HasChecksums() {
		countAt = 56
	}
	return NewRecords(block[s.HeaderSize(k):], uint64(be.Uint16(block[countAt:])), hashEntrySize)
}

// NextLeaf is the fork's block that follows a leaf, or zero.
func NextLeaf(block []byte) int64 { return int64(be.Uint32(block)) }
