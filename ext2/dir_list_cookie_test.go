package ext2

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/imgnfs/imgnfs/ext2/internal/dirhash"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// collision searches for two names with one hash, and has debugfs confirm it.
func collision(t *testing.T) []string {
	m := makeImage(t, mib, nil, "-t ext2")
	h, seen := m.open().super.defaultHasher(), map[dirhash.Hash]string{}
	for i := 0; ; i++ {
		name := fmt.Sprintf("twin%028d", i)
		hash := h.Sum([]byte(name))
		if seen[hash] == "" {
			seen[hash] = name
			continue
		}
		pair := []string{seen[hash], name}
		for _, name := range pair {
			if got := m.numbers(m.debugfs("dx_hash -h half_md4 -s "+fixedSeed+" "+name), `is (0x\w+)`)[0]; got != int64(hash) {
				t.Fatalf("debugfs hashes %s to %#x, not %#x", name, got, hash)
			}
		}
		return pair
	}
}

// acrossLeaves adds names before the pair until e2fsck ends a leaf between the two.
func acrossLeaves(t *testing.T, pair []string) (image, []string) {
	h := makeImage(t, mib, nil, "-t ext2").open().super.defaultHasher()
	// With all names of one length, the pair takes each place in a leaf in turn.
	const perLeaf = 25
	others := numbered(5000, len(pair[0]))
	names := slices.Concat(pair, others[:3*perLeaf])
	before := slices.DeleteFunc(others[3*perLeaf:], func(name string) bool { return h.Sum([]byte(name)) > h.Sum([]byte(pair[0])) })
	for _, name := range before[:perLeaf] {
		names = append(names, name)
		m := makeImage(t, mib, folder("d", names), "-t ext2 -b 1024").index()
		if strings.Contains(m.htree(), "(**)") {
			return m, names
		}
	}
	t.Fatal("no leaf ever ended inside the collision")
	return image{}, nil
}

func TestCollidingNames(t *testing.T) {
	t.Parallel()
	pair := collision(t)
	split, names := acrossLeaves(t, pair)
	for name, c := range map[string]struct {
		image image
		names []string
	}{
		"in one block":  {makeImage(t, mib, folder("d", pair), "-t ext2"), pair},
		"across leaves": {split, names},
	} {
		t.Run(name, func(t *testing.T) {
			m := c.image.copyFor(t)
			m.check(t, folder("d", c.names))

			// As rm -r does: the first is listed and removed, and then the listing goes on.
			entries := mustList(t, m.open(), "d", 0, all)
			first := slices.IndexFunc(entries, func(e volume.Entry) bool { return e.Name == pair[0] })
			m.debugfs("unlink d/" + pair[0])
			if got := mustList(t, m.open(), "d", entries[first].Next, all); !slices.Equal(got, entries[first+1:]) || got[0].Name != pair[1] {
				t.Errorf("the listing goes on with %q", namesOf(got))
			}
		})
	}
}

func TestListingSurvivesGrowthAndRemoval(t *testing.T) {
	t.Parallel()
	stable, extra := numbered(24, 20), numbered(240, 60)
	for _, features := range []string{"dir_index", "^dir_index"} {
		m := makeImage(t, 4*mib, folder("d", stable), "-t ext4 -b 1024 -O "+features)
		var seen []volume.Entry
		var from volume.Cookie
		for batch := range slices.Chunk(extra, 40) {
			page := mustList(t, m.open(), "d", from, 5)
			seen, from = append(seen, page...), page[len(page)-1].Next
			var commands []string
			for _, name := range batch {
				commands = append(commands, "write /dev/null d/"+name)
			}
			// The entry that gave the cookie goes too.
			m.debugfs(append(commands, "unlink d/"+page[len(page)-1].Name)...)
			if features == "dir_index" && len(seen) == len(page) {
				// From here on, debugfs splits leaves as they fill.
				m.index()
			}
		}
		seen = append(seen, mustList(t, m.open(), "d", from, all)...)
		expectNames(t, slices.DeleteFunc(seen, func(e volume.Entry) bool { return slices.Contains(extra, e.Name) }), stable)
	}
}

// withoutUsableIndex makes "d" as a file of records, and then calls it an indexed directory, because
// the tools take minutes to add so many names. Each name must have eight bytes.
func withoutUsableIndex(t *testing.T, names []string) *fileSystem {
	const recordSize, lostAndFound = 16, 11
	var records []byte
	for _, name := range names {
		records = append(binary.LittleEndian.AppendUint32(records, lostAndFound), recordSize, 0, byte(len(name)), 0)
		records = append(records, name...)
	}
	f := testimage.File("d", 0)
	f.Chunks[0].Data, f.Size = records, int64(len(records))
	m := makeImage(t, 4*mib, volumetest.Tree{f}, "-t ext2")
	m.debugfs("sif d mode 040755", "sif d flags 0x1000")
	return m.open()
}

func TestLargeDirectoryWithoutAUsableIndex(t *testing.T) {
	t.Parallel()
	names := numbered(2*scanWindow+4096, 8)
	entries := mustList(t, withoutUsableIndex(t, names), "d", 0, all)
	expectNames(t, entries, names)
	if !slices.IsSortedFunc(entries, func(a, b volume.Entry) int { return int(a.Next) - int(b.Next) }) {
		t.Error("the cookies do not rise")
	}
}

func TestMoreCollisionsThanCookiesIsDamage(t *testing.T) {
	t.Parallel()
	for _, count := range []int{2 * bucketSize, 2 * scanWindow} {
		v := withoutUsableIndex(t, slices.Repeat([]string{"repeated"}, count))
		_, err := list(v, volumetest.Find(t, v, "d").Ref, 0, all)
		expectDamage(t, err, "same hash")
	}
}

func TestSeparateKeepsCookiesRisingInsideTheirBucket(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		start := rapid.SampledFrom([]volume.Cookie{0, bucketSize, cookieLimit - bucketSize}).Draw(t, "bucket")
		places := rapid.SampledFrom([]volume.Cookie{0, 1, 2, 3, 4, 2000, bucketSize - 2, bucketSize - 1})
		var bucket []hashedName
		for _, place := range rapid.SliceOfN(places, 1, 30).Draw(t, "places") {
			bucket = append(bucket, hashedName{cookie: start + place})
		}
		if sortNames(bucket); !separate(bucket) {
			t.Fatal("the bucket is said to be full")
		}
		last := dotDotCookie
		for _, n := range bucket {
			if n.cookie <= last || bucketOf(n.cookie) != start {
				t.Fatalf("cookie %d follows %d", n.cookie, last)
			}
			last = n.cookie
		}
	})
	if separate(make([]hashedName, bucketSize)) {
		t.Error("the first bucket took more names than it has cookies")
	}
}

func TestSortingByBinsAgreesWithComparing(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		names, spread := make([]hashedName, random.IntN(300)), uint64(1)<<random.IntN(32)
		for i := range names {
			names[i] = hashedName{[]byte{byte(random.IntN(3))}, inodeNumber(i), cookieLimit - 1 - volume.Cookie(random.Uint64N(spread))}
		}
		want := slices.SortedFunc(slices.Values(names), compareNames)
		if sortNames(names); !reflect.DeepEqual(names, want) && len(names) > 0 {
			t.Fatalf("%d names within %d cookies are out of order", len(names), spread)
		}
	}
}
