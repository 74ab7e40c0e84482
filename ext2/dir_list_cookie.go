package ext2

import (
	"bytes"
	"cmp"
	"math/bits"
	"slices"

	"github.com/imgnfs/imgnfs/ext2/internal/dirhash"
	"github.com/imgnfs/imgnfs/volume"
)

// In hash order, a name's cookie is its 31 bits of hash, wherever the name is stored.
//
// Of names that collide, the last keeps the hash and the others take the cookies just below it.
// Downwards, because then removing names already listed, as rm -r does, renumbers none that are
// still to come. Displacement never leaves a bucket of neighbouring cookies, so a listing needs only
// the names of one bucket to resume.
const bucketSize = 1 << 12

// hashedName is a name waiting for its turn in a listing.
type hashedName struct {
	name   []byte
	inode  inodeNumber
	cookie volume.Cookie
}

func cookieOf(h dirhash.Hash) volume.Cookie { return volume.Cookie(h >> 1) }

// bucketOf returns the first cookie of a cookie's bucket.
func bucketOf(cookie volume.Cookie) volume.Cookie { return cookie &^ (bucketSize - 1) }

func compareNames(a, b hashedName) int {
	if a.cookie != b.cookie {
		return cmp.Compare(a.cookie, b.cookie)
	}
	return cmp.Or(bytes.Compare(a.name, b.name), cmp.Compare(a.inode, b.inode))
}

// sortNames first deals a leaf's worth of names into bins. Hashes are spread evenly, so few are left to compare.
func sortNames(names []hashedName) {
	const binBits, bins = 8, 1 << 8
	if len(names) < 2 || len(names) > bins {
		slices.SortFunc(names, compareNames)
		return
	}
	low, high := names[0].cookie, names[0].cookie
	for _, n := range names {
		low, high = min(low, n.cookie), max(high, n.cookie)
	}
	shift := max(bits.Len64(uint64(high-low))-binBits, 0)
	var starts [bins + 1]uint16
	for _, n := range names {
		starts[(n.cookie-low)>>shift+1]++
	}
	for bin := range bins {
		starts[bin+1] += starts[bin]
	}
	var unsorted [bins]hashedName
	next := starts
	for _, n := range unsorted[:copy(unsorted[:], names)] {
		bin := (n.cookie - low) >> shift
		names[next[bin]] = n
		next[bin]++
	}
	for bin := range bins {
		if shared := names[starts[bin]:starts[bin+1]]; len(shared) > 1 {
			slices.SortFunc(shared, compareNames)
		}
	}
}

// countBelow counts the sorted names whose cookies are below a limit.
func countBelow(names []hashedName, limit volume.Cookie) int {
	count, _ := slices.BinarySearchFunc(names, limit, func(n hashedName, limit volume.Cookie) int {
		return cmp.Compare(n.cookie, limit)
	})
	return count
}

// separateBuckets gives sorted names distinct cookies. It returns them up to a bucket that has too few.
func separateBuckets(names []hashedName) []hashedName {
	for start, end := 0, 0; start < len(names); start = end {
		for end < len(names) && bucketOf(names[end].cookie) == bucketOf(names[start].cookie) {
			end++
		}
		if !separate(names[start:end]) {
			return names[:start]
		}
	}
	return names
}

// separate gives the sorted names of one bucket distinct cookies, if it has enough of them.
func separate(bucket []hashedName) bool {
	start := bucketOf(bucket[0].cookie)
	floor, ceiling := max(start, firstNameCookie), start+bucketSize
	if volume.Cookie(len(bucket)) > ceiling-floor {
		return false
	}
	for i := len(bucket) - 1; i >= 0; i-- {
		ceiling = max(min(bucket[i].cookie, ceiling-1), floor+volume.Cookie(i))
		bucket[i].cookie = ceiling
	}
	return true
}
