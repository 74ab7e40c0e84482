package nfs2

import (
	"math"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/server/internal/nfsproc"
	"github.com/imgnfs/imgnfs/volume"
)

// Section 2.2.2.
func (r request) getAttr() { r.putAttrStat(r.Resolve(r.handle())) }

// Section 2.2.5.
func (r request) lookup() {
	handle, name := r.handle(), r.Name()
	node, err := r.Resolve(handle)
	if err == nil {
		node, err = node.Lookup(&r.Caller, name)
	}
	r.putDirOpResult(node, err)
}

// Section 2.2.6.
func (r request) readLink() {
	link, err := r.Resolve(r.handle())
	var target string
	if err == nil {
		target, err = link.ReadLink()
	}
	if len(target) > maxPath {
		err = volume.ErrNameTooLong
	}
	if r.succeeds(err) {
		r.Reply.String(target)
	}
}

// readHeaderSize is the status, the attributes and the data's length.
const readHeaderSize = 4 + attrSize + 4

// Section 2.2.7.
func (r request) read() {
	handle, offset, count := r.handle(), r.Args.Uint32(), int(min(r.Args.Uint32(), maxData))
	r.Args.Uint32() // totalcount is unused.
	r.Reserve(readHeaderSize + count)
	file, err := r.Resolve(handle)
	if err == nil {
		count, file, err = file.Read(&r.Caller, r.Reply.Ahead(readHeaderSize, count), int64(offset))
	}
	if r.succeeds(err) {
		r.putAttr(file)
		r.Reply.Uint32(uint32(count))
		r.Reply.Adopt(count)
	}
}

// Section 2.2.17.
func (r request) readDir() {
	handle, cookie, count := r.handle(), r.Args.Uint32(), r.Args.Uint32()
	start := r.Reply.Len()
	r.ReserveListing(int(min(count, maxData)))
	dir, err := r.Resolve(handle)
	if !r.succeeds(err) {
		return
	}
	err = r.List(nfsproc.Listing{Dir: dir, From: volume.Cookie(cookie), Room: int(min(count, maxData)), Encode: func(e *adapter.Entry) bool {
		r.Reply.Uint32(foldFileID(e.FileID))
		r.Reply.String(e.Name)
		r.Reply.Uint32(uint32(e.Next))
		// A wrapped cookie would restart the listing.
		return e.Next <= math.MaxUint32
	}})
	if err != nil {
		r.Reply.Truncate(start)
		r.succeeds(err)
	}
}

// Section 2.2.18.
func (r request) statFS() {
	node, err := r.Resolve(r.handle())
	var usage volume.Usage
	if err == nil {
		usage, err = node.Export().Usage()
	}
	if !r.succeeds(err) {
		return
	}
	// Some clients take the counts as signed.
	block := int64(node.Export().Info().BlockSize)
	for usage.TotalBytes/block > math.MaxInt32 {
		block *= 2
	}
	r.Reply.Uint32(maxData, clamp(block), clamp(usage.TotalBytes/block), clamp(usage.FreeBytes/block), clamp(usage.AvailableBytes/block))
}
