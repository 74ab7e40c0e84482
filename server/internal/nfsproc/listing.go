package nfsproc

import (
	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/nfsstat"
	"github.com/imgnfs/imgnfs/volume"
)

// listTail is the end of the list and the eof flag.
const listTail = 8

// entryRoom is more than one entry takes in either version.
const entryRoom = 512

// Listing is one reply's part of a directory.
type Listing struct {
	Dir    adapter.Node
	From   volume.Cookie
	Detail volume.Detail
	// Room is the most bytes that the entries and the eof flag may take.
	Room int
	// Encode appends an entry, and reports whether the reply may have it.
	Encode func(*adapter.Entry) bool
}

// ReserveListing makes room for a reply of count bytes, and for the entry that turns out not to fit.
func (r *Request) ReserveListing(count int) { r.Reserve(count + entryRoom) }

// List appends as many entries as fit, then the eof flag. After an error the caller takes back what
// was appended.
func (r *Request) List(l Listing) error {
	limit, entries, complete := r.Reply.Len()+l.Room-listTail, 0, true
	err := l.Dir.List(&r.Caller, l.From, l.Detail, func(e *adapter.Entry) bool {
		start := r.Reply.Len()
		r.Reply.Bool(true)
		if complete = l.Encode(e) && r.Reply.Len() <= limit; complete {
			entries++
		} else {
			r.Reply.Truncate(start)
		}
		return complete
	})
	switch {
	case entries == 0 && err != nil:
		return err
	case entries == 0 && (!complete || l.Room < listTail):
		return nfsstat.Error(nfs.NFSStatusTooSmall)
	}
	// The names before a damaged block are delivered, and the next call reports it.
	r.Reply.Bool(false)
	r.Reply.Bool(complete && err == nil)
	return nil
}
