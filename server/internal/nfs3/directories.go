package nfs3

import (
	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/server/internal/nfsproc"
	"github.com/imgnfs/imgnfs/volume"
)

// Section 3.3.3. Against its rule, a lookup crosses into a partition, so that one mount shows a whole disk.
func (r request) lookup() {
	handle, name := r.handle(), r.Name()
	dir, err := r.Resolve(handle)
	var child adapter.Node
	if err == nil {
		child, err = dir.Lookup(&r.Caller, name)
	}
	if r.succeeds(err) {
		r.putHandle(child)
		r.putPostOpAttr(child)
	}
	r.putPostOpAttr(dir)
}

const verifierSize = 8

// Section 3.3.16.
func (r request) readDir() {
	handle, cookie, _, count := r.handle(), r.Args.Uint64(), r.Args.Fixed(verifierSize), r.Args.Uint32()
	r.list(handle, count, nfsproc.Listing{From: volume.Cookie(cookie), Encode: func(e *adapter.Entry) bool {
		r.putEntry(e)
		return true
	}})
}

// Section 3.3.17.
func (r request) readDirPlus() {
	handle, cookie, _ := r.handle(), r.Args.Uint64(), r.Args.Fixed(verifierSize)
	dirCount, maxCount := r.Args.Uint32(), r.Args.Uint32()
	var dirBytes uint32
	r.list(handle, maxCount, nfsproc.Listing{From: volume.Cookie(cookie), Detail: volume.WithAttrs, Encode: func(e *adapter.Entry) bool {
		start, first := r.Reply.Len(), dirBytes == 0
		r.putEntry(e)
		dirBytes += uint32(r.Reply.Len() - start)
		r.putPostOpAttr(e.Node)
		r.putPostOpHandle(e.Node)
		// Only maxcount is the size of a buffer, so dircount never stops a listing from advancing.
		return first || dirCount == 0 || dirBytes <= dirCount
	}})
}

func (r request) putEntry(e *adapter.Entry) {
	r.Reply.Uint64(uint64(e.FileID))
	r.Reply.String(e.Name)
	r.Reply.Uint64(uint64(e.Next))
}

// list ignores the client's verifier and sends zero, because a cookie never goes bad.
func (r request) list(handle []byte, count uint32, listing nfsproc.Listing) {
	start, size := r.Reply.Len(), int(min(count, uint32(r.MaxPayload())))
	r.ReserveListing(size)
	dir, err := r.Resolve(handle)
	if !r.succeedsOn(dir, err) {
		return
	}
	r.Reply.Uint64(0)
	listing.Dir, listing.Room = dir, size-postOpSize-verifierSize
	if err := r.List(listing); err != nil {
		r.Reply.Truncate(start)
		r.succeedsOn(dir, err)
	}
}
