// Package locks is the table of advisory byte-range locks and share reservations. It follows POSIX:
// an owner's locks never conflict with each other, and a new one replaces what it overlaps.
package locks

import (
	"errors"
	"math"
	"net/netip"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/volume"
)

// Why a lock is not granted.
var (
	ErrConflict = errors.New("another owner holds a conflicting lock")
	ErrBlocked  = errors.New("the request waits for a conflicting lock")
	ErrDeadlock = errors.New("waiting would never end")
	ErrLimit    = errors.New("there are too many locks")
)

// Client is a host. Its name tells it from others behind the same tunnel or gateway.
type Client struct {
	Addr netip.Addr
	Name string
}

// Route is how a client reached the server. Linux numbers its processes anew for each.
type Route struct {
	Local     netip.Addr
	Transport rpc.Transport
	// Wide is set for the protocol with 64-bit offsets.
	Wide bool
}

// Owner is a process. XNFS would also have UNLOCK match the owner's handle, which adds nothing to the
// host's name and the process's number.
type Owner struct {
	Client
	Route
	Process int32
}

// FileKey is the part of a handle that has meaning.
type FileKey [28]byte

// File is what is locked. Only the key identifies it.
type File struct {
	Key FileKey
	// Export is a path such as "/card/p1".
	Export string
	ID     volume.FileID
}

// Range is the bytes from First to Last, both included.
type Range struct{ First, Last uint64 }

// Span makes a range. A length of zero reaches to the end of any file.
func Span(offset, length uint64) Range {
	if length == 0 || length-1 > math.MaxUint64-offset {
		return Range{offset, math.MaxUint64}
	}
	return Range{offset, offset + length - 1}
}

// Length undoes [Span].
func (r Range) Length() uint64 {
	if r.Last == math.MaxUint64 {
		return 0
	}
	return r.Last - r.First + 1
}

func (r Range) overlaps(other Range) bool { return r.First <= other.Last && other.First <= r.Last }

func (r Range) adjoins(other Range) bool {
	return r.Last < other.First && r.Last+1 == other.First || other.Last < r.First && other.Last+1 == r.First
}

// Lock is a lock that is held or wanted.
type Lock struct {
	Owner
	Range
	Exclusive bool
}

func (l *Lock) conflictsWith(other *Lock) bool {
	return (l.Exclusive || other.Exclusive) && l.overlaps(other.Range) && l.Owner != other.Owner
}

// without returns the locks less an owner's part of a range.
func without(held []Lock, owner Owner, gone Range) []Lock {
	rest := make([]Lock, 0, len(held)+2)
	for _, l := range held {
		if !l.overlaps(gone) || l.Owner != owner {
			rest = append(rest, l)
			continue
		}
		if l.First < gone.First {
			rest = append(rest, Lock{owner, Range{l.First, gone.First - 1}, l.Exclusive})
		}
		if l.Last > gone.Last {
			rest = append(rest, Lock{owner, Range{gone.Last + 1, l.Last}, l.Exclusive})
		}
	}
	return rest
}

// with returns the locks and one more, which is joined to its like on either side.
func with(held []Lock, added Lock) []Lock {
	rest := without(held, added.Owner, added.Range)
	kept := rest[:0]
	for _, l := range rest {
		if l.adjoins(added.Range) && l.Exclusive == added.Exclusive && l.Owner == added.Owner {
			added.Range = Range{min(l.First, added.First), max(l.Last, added.Last)}
		} else {
			kept = append(kept, l)
		}
	}
	return append(kept, added)
}
