package nfs2

import (
	"math"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/nfsstat"
	"github.com/imgnfs/imgnfs/server/internal/nfsproc"
	"github.com/imgnfs/imgnfs/volume"
)

// Section 3.5, and the size of an fattr.
const (
	maxData  = 8192
	maxPath  = 1024
	attrSize = 68
)

// statBlock is the unit in which clients take the blocks field, whatever blocksize says.
const statBlock = 512

// fifoDevice is the device number that marks a character device as a FIFO.
const fifoDevice = math.MaxUint32

// typeBits are the file types that the mode repeats (section 2.3.5).
var typeBits = [...]uint32{
	volume.FIFO:        0o010000,
	volume.CharDevice:  0o020000,
	volume.Directory:   0o040000,
	volume.BlockDevice: 0o060000,
	volume.Regular:     0o100000,
	volume.Symlink:     0o120000,
	volume.Socket:      0o140000,
}

// request reads and writes the types of section 2.3.
type request struct{ *nfsproc.Request }

func (r request) handle() []byte { return r.Args.Fixed(adapter.HandleSize) }

// succeeds appends the status.
func (r request) succeeds(err error) bool { return r.Reports(nfsstat.ForV2(err)) }

// putAttrStat appends an attrstat.
func (r request) putAttrStat(n adapter.Node, err error) {
	if r.succeeds(err) {
		r.putAttr(n)
	}
}

// putDirOpResult appends a diropres.
func (r request) putDirOpResult(n adapter.Node, err error) {
	if r.succeeds(err) {
		handle := n.Handle()
		r.Reply.Fixed(handle[:])
		r.putAttr(n)
	}
}

func (r request) putAttr(n adapter.Node) {
	a := &n.Attr
	kind, device := nfsproc.FileTypes[a.Type], packDevice(a.Device)
	if a.Type == volume.FIFO {
		kind, device = nfs.FileTypeCharacter, fifoDevice
	}
	r.Reply.Uint32(uint32(kind), typeBits[a.Type]|uint32(a.Mode), a.Links, uint32(a.UID), uint32(a.GID))
	r.Reply.Uint32(clamp(a.Size), maxData, device, clamp((a.Used+statBlock-1)/statBlock))
	r.Reply.Uint32(uint32(n.Export().FSID()), foldFileID(a.FileID))
	r.putTime(a.Accessed)
	r.putTime(a.Modified)
	r.putTime(a.Changed)
}

func (r request) putTime(t time.Time) {
	wire := nfsproc.Time(t)
	r.Reply.Uint32(wire.Seconds, wire.Nseconds/1000)
}

func clamp(value int64) uint32 { return uint32(min(value, math.MaxUint32)) }

func foldFileID(id volume.FileID) uint32 { return uint32(id) ^ uint32(id>>32) }

// packDevice uses Linux's layout, which for small numbers is the traditional major<<8 | minor.
func packDevice(d volume.Device) uint32 { return d.Minor&0xFF | d.Major&0xFFF<<8 | d.Minor&^0xFF<<12 }
