package ext2

import (
	"strings"

	"github.com/imgnfs/imgnfs/ext2/internal/dirhash"
	"github.com/imgnfs/imgnfs/volume"
)

// nameQuery is a name to look for.
type nameQuery struct {
	// name is spelled as the directory has it, once it is found.
	name string
	// folded is not nil if other spellings also match. foldedMatch is the first such that was met.
	folded      []byte
	foldedMatch foldedMatch
	// at is the block that was searched last, and so the one that holds a name that was found.
	at fileBlock
}

// Lookup finds a name in a directory.
func (v *fileSystem) Lookup(dir volume.Ref, name string) (volume.Attr, error) {
	d, err := v.directory(dir)
	var n inodeNumber
	switch {
	case err != nil:
	case len(name) > maxNameLength:
		err = volume.ErrNameTooLong
	case name == "" || strings.IndexByte(name, '/') >= 0 || strings.IndexByte(name, 0) >= 0:
		err = volume.ErrNotExist
	case name == ".":
		return v.describe(&d.inode)
	case name == "..":
		n, err = d.parent()
	default:
		n, err = d.search(&nameQuery{name: name})
	}
	if err != nil {
		return volume.Attr{}, err
	}
	return d.target(name, n)
}

func (d *directory) search(want *nameQuery) (inodeNumber, error) {
	if d.foldsCase() {
		return d.searchFolded(want)
	}
	return d.searchExact(want)
}

func (d *directory) searchExact(want *nameQuery) (inodeNumber, error) {
	if !d.indexed() {
		return d.searchUnindexed(want)
	}
	n, err := d.searchIndex(want)
	if n != 0 {
		return n, nil
	}
	trusted := false
	if err != nil {
		err = d.abandonIndex(err)
	} else {
		trusted, err = d.trustsIndex()
	}
	switch {
	case err != nil:
		return 0, err
	case trusted:
		return 0, volume.ErrNotExist
	}
	return d.searchAll(want)
}

// searchAll scans the directory. If part of it is lost, a name cannot be said not to exist.
func (d *directory) searchAll(want *nameQuery) (n inodeNumber, err error) {
	err = d.eachBlock(0, func(at fileBlock) (more bool, err error) {
		n, err = d.searchBlock(at, want)
		return n == 0, err
	})
	if n == 0 && err == nil {
		err = volume.ErrNotExist
	}
	return n, err
}

// searchIndex looks in the leaves for the name's hash. It returns zero if the name is not there.
func (d *directory) searchIndex(want *nameQuery) (inodeNumber, error) {
	x, err := d.openIndex()
	if err != nil {
		return 0, err
	}
	var buffer [maxNameLength]byte
	hash := x.hasher.Sum(append(buffer[:0], want.name...))
	err = x.seek(d, hash)
	for more := true; more && err == nil; more, err = x.advance(d) {
		n, err := d.searchBlock(x.leaf(), want)
		if _, high := x.bounds(); n != 0 || err != nil || high != hash|dirhash.Continued {
			return n, err
		}
	}
	return 0, err
}

// searchBlock returns zero if the name is not in the block.
func (d *directory) searchBlock(at fileBlock, want *nameQuery) (n inodeNumber, err error) {
	want.at = at
	err = d.eachRecord(at, func(r record) bool {
		if string(r.name) == want.name {
			n = r.inode
		}
		return n == 0
	})
	if n == 0 && err == nil && want.folded != nil && want.foldedMatch.inode == 0 {
		err = d.noteFoldedMatch(at, want)
	}
	return n, err
}
