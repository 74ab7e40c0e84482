package nfs3

import (
	"math"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/server/internal/nfsproc"
	"github.com/imgnfs/imgnfs/volume"
)

// Section 3.3.1.
func (r request) getAttr() {
	node, err := r.Resolve(r.handle())
	if r.succeeds(err) {
		r.putAttr(node)
	}
}

// Section 3.3.4.
func (r request) access() {
	handle, asked := r.handle(), nfsproc.AccessBits(r.Args.Uint32())
	node, granted, err := r.Access(handle)
	if r.succeedsOn(node, err) {
		r.Reply.Uint32(uint32(asked & granted))
	}
}

// Section 3.3.5.
func (r request) readLink() {
	link, err := r.Resolve(r.handle())
	var target string
	if err == nil {
		target, err = link.ReadLink()
	}
	if len(target) > r.MaxPayload() {
		err = volume.ErrNameTooLong
	}
	if r.succeedsOn(link, err) {
		r.Reply.String(target)
	}
}

// readHeaderSize is the status, the attributes, the count, eof and the data's length.
const readHeaderSize = 4 + postOpSize + 4 + 4 + 4

// Section 3.3.6.
func (r request) read() {
	handle, offset := r.handle(), int64(min(r.Args.Uint64(), math.MaxInt64))
	count := int(min(r.Args.Uint32(), uint32(r.MaxPayload())))
	r.Reserve(readHeaderSize + count)
	file, err := r.Resolve(handle)
	if err == nil && count >= minZeroCopy && r.readZeroCopy(file, offset, count) {
		return
	}
	if err == nil {
		count, file, err = file.Read(&r.Caller, r.Reply.Ahead(readHeaderSize, count), offset)
	}
	r.putRead(file, offset, count, err)
}

func (r request) putRead(file adapter.Node, offset int64, count int, err error) {
	if r.succeedsOn(file, forContents(err)) {
		r.Reply.Uint32(uint32(count))
		r.Reply.Bool(offset >= file.Attr.Size-int64(count))
		r.Reply.Uint32(uint32(count))
		r.Reply.Adopt(count)
	}
}

// minZeroCopy is the size from which a copy costs more than mapping the pages does.
const minZeroCopy = 128 << 10

// readZeroCopy answers a READ straight from the host's cache, and reports whether it could. The attributes
// may be older than the data, so it leaves out a read that would report the file's end.
func (r request) readZeroCopy(file adapter.Node, offset int64, count int) bool {
	if offset >= file.Attr.Size-int64(count) || count != xdr.Padded(count) {
		return false
	}
	start, data := r.Reply.Len(), r.Reply.Ahead(readHeaderSize, count)
	r.putRead(file, offset, count, nil)
	lent, err := file.Lend(&r.Caller, data, offset, r.SendZeroCopy)
	if !lent || err != nil {
		r.Reply.Truncate(start)
	}
	if err != nil {
		r.putRead(file, offset, count, err)
	}
	return lent || err != nil
}
