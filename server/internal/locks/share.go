package locks

import (
	"crypto/sha256"
	"slices"
)

// Use is a set of ways to use a file.
type Use uint32

// The uses.
const (
	Reading Use = 1 << iota
	Writing
)

// Share is a DOS open: how a file is used, and how others may not use it. Shares conflict only with
// each other.
type Share struct {
	Client
	// Holder is a digest of the client's name for the open file.
	Holder       [sha256.Size]byte
	Access, Deny Use
}

// NeedsWriting reports whether the share writes, or keeps others from reading.
func (s Share) NeedsWriting() bool { return s.Deny&Reading != 0 || s.Access&Writing != 0 }

func (s Share) sameHolder(other Share) bool {
	return s.Client == other.Client && s.Holder == other.Holder
}

// Share adds a share, or changes its holder's.
func (t *Table) Share(id File, want Share) error {
	f := t.open(id)
	defer t.close(f)
	conflicts := func(s Share) bool { return !s.sameHolder(want) && s.Access&want.Deny|s.Deny&want.Access != 0 }
	switch own := slices.IndexFunc(f.shares, want.sameHolder); {
	case slices.ContainsFunc(f.shares, conflicts):
		return ErrConflict
	case own >= 0:
		f.shares[own] = want
	case !t.hasRoom(f, want.Addr, 1):
		return ErrLimit
	default:
		f.shares = append(f.shares, want)
		t.records.add(want.Addr, 1)
	}
	return nil
}

// Unshare removes its holder's share, if there is one.
func (t *Table) Unshare(key FileKey, gone Share) {
	f := t.open(File{Key: key})
	defer t.close(f)
	if own := slices.IndexFunc(f.shares, gone.sameHolder); own >= 0 {
		f.shares = slices.Delete(f.shares, own, own+1)
		t.records.add(gone.Addr, -1)
	}
}
