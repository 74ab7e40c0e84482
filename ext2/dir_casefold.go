package ext2

import (
	"bytes"
	"errors"
	"unicode/utf8"

	"github.com/imgnfs/imgnfs/ext2/internal/casefold"
	"github.com/imgnfs/imgnfs/volume"
)

func (d *directory) foldsCase() bool {
	return has(d.volume.super.incompat, incompatCasefold) && has(d.inode.flags, inodeCasefold)
}

// knowsEncoding is false for a later version of Unicode, whose hashes cannot be computed.
func (s *superblock) knowsEncoding() bool {
	return !has(s.incompat, incompatCasefold) || sEncoding.in(s.raw) == encodingUTF8v12
}

// foldedMatch is an entry whose name differs from the wanted one only in spelling.
type foldedMatch struct {
	name  string
	at    fileBlock
	inode inodeNumber
}

// searchFolded is search for a casefolded directory. Exact bytes come first, because some tools store
// names that fold alike.
func (d *directory) searchFolded(want *nameQuery) (inodeNumber, error) {
	want.folded = casefold.Append(make([]byte, 0, len(want.name)), []byte(want.name))
	n, err := d.searchExact(want)
	switch {
	case n != 0, err != nil && !isLoss(err) && !errors.Is(err, volume.ErrNotExist):
	case want.foldedMatch.inode != 0:
		want.name, want.at = want.foldedMatch.name, want.foldedMatch.at
		return want.foldedMatch.inode, nil
	case d.indexed() && casefold.HasIgnorable(want.name):
		// Some kernels of late 2024 kept these characters in the hash.
		want.folded = nil
		return d.searchAll(want)
	}
	return n, err
}

// noteFoldedMatch remembers the first name in a block that folds as the wanted one does.
func (d *directory) noteFoldedMatch(at fileBlock, want *nameQuery) error {
	var buffer casefold.Buffer
	return d.eachRecord(at, func(r record) bool {
		if !isDot(r.name) && bytes.Equal(casefold.Append(buffer[:0], r.name), want.folded) {
			want.foldedMatch = foldedMatch{string(r.name), at, r.inode}
		}
		return want.foldedMatch.inode == 0
	})
}

// checkFoldable refuses a name that Linux could not reach in a casefolded directory.
func (d *directory) checkFoldable(name string) error {
	if !d.foldsCase() {
		return nil
	}
	var buffer casefold.Buffer
	strict := has(sEncodingFlags.in(d.volume.super.raw), encodingStrict)
	if strict && !utf8.ValidString(name) || isDot(casefold.Append(buffer[:0], []byte(name))) {
		return volume.ErrInvalid
	}
	return nil
}

// SameEntry is as [writable.Engine] describes it.
func (e *engine) SameEntry(dir volume.Ref, a, b string) bool {
	d, err := e.directory(dir)
	return err == nil && d.sameEntry(a, b)
}

// sameEntry leaves any error for the change that follows to meet.
func (d *directory) sameEntry(a, b string) bool {
	if !d.foldsCase() {
		return false
	}
	first, second := nameQuery{name: a}, nameQuery{name: b}
	_, firstErr := d.search(&first)
	_, secondErr := d.search(&second)
	return firstErr == nil && secondErr == nil && first.name == second.name
}
