package load

import (
	"maps"
	"math/rand/v2"
	"slices"
)

// verb is a kind of operation.
type verb int

const (
	getAttr verb = iota
	lookup
	readLink
	read
	readDir
	commit
	write
	truncate
	create
	mkdir
	symlink
	link
	rename
	remove
	rmdir
	verbs
)

var procedureNames = [verbs]string{
	"GETATTR", "LOOKUP", "READLINK", "READ", "READDIR", "COMMIT", "WRITE", "SETATTR",
	"CREATE", "MKDIR", "SYMLINK", "LINK", "RENAME", "REMOVE", "RMDIR",
}

func (v verb) String() string { return procedureNames[v] }

func (v verb) changes() bool      { return v >= write }
func (v verb) changesData() bool  { return v == write || v == truncate }
func (v verb) changesNames() bool { return v >= create }

// Mix names a blend of operations.
type Mix string

// The mixes.
const (
	Metadata      Mix = "metadata"
	Read          Mix = "read"
	Write         Mix = "write"
	Mixed         Mix = "mixed"
	NonIdempotent Mix = "non-idempotent"
)

// weights are in percent.
type weights [verbs]int

var mixes = map[Mix]weights{
	Metadata: {getAttr: 32, lookup: 32, readDir: 10, readLink: 4, create: 5, mkdir: 2, symlink: 1, link: 1, rename: 4, remove: 7, rmdir: 2},
	Read:     {read: 90, getAttr: 10},
	Write:    {write: 85, commit: 10, truncate: 5},
	Mixed: {
		getAttr: 12, lookup: 12, readDir: 3, readLink: 1, read: 20, write: 20, commit: 3, truncate: 3,
		create: 6, mkdir: 2, symlink: 1, link: 2, rename: 4, remove: 9, rmdir: 2,
	},
	NonIdempotent: {write: 10, truncate: 8, create: 17, mkdir: 7, symlink: 4, link: 5, rename: 16, remove: 26, rmdir: 7},
}

// Mixes lists the names of the mixes.
func Mixes() (names []string) {
	for _, mix := range slices.Sorted(maps.Keys(mixes)) {
		names = append(names, string(mix))
	}
	return names
}

// without leaves out what the server lacks. Files are made instead of links, to keep the balance.
func (w weights) without(lacking []verb) weights {
	for _, v := range lacking {
		if v.changesNames() {
			w[create] += w[v]
		}
		w[v] = 0
	}
	return w
}

func (w weights) draw(random *rand.Rand) verb {
	total := 0
	for _, weight := range w {
		total += weight
	}
	v := getAttr
	for left := random.IntN(total); left >= w[v]; v++ {
		left -= w[v]
	}
	return v
}
