package ext2

import (
	"bytes"
	"cmp"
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

func sortNames(names []hashedName) {
	slices.SortFunc(names, func(a, b hashedName) int {
		if a.cookie != b.cookie {
			return cmp.Compare(a.cookie, b.cookie)
		}
		return cmp.Or(bytes.Compare(a.name, b.name), cmp.Compare(a.inode, b.inode))
	})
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
