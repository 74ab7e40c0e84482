package nfs2

import (
	"cmp"
	"math"
	"slices"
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
	maxSize  = math.MaxUint32
	attrSize = 68
)

// statBlock is the unit in which clients take the blocks field, whatever blocksize says.
const statBlock = 512

// fifoDevice is the device number that marks a character device as a FIFO.
const fifoDevice = math.MaxUint32

const typeMask = 0o170000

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

// putAttr spells a socket and a FIFO as Sun's nfs_prot.x does. RFC 1094 has no type for either.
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

// foldFileID avoids zero, which Unix clients take for an unused entry (RFC 1813, section 3.3.16).
func foldFileID(id volume.FileID) uint32 { return cmp.Or(uint32(id)^uint32(id>>32), math.MaxUint32) }

// packDevice uses Linux's layout, which for small numbers is the traditional major<<8 | minor.
func packDevice(d volume.Device) uint32 { return d.Minor&0xFF | d.Major&0xFFF<<8 | d.Minor&^0xFF<<12 }

func unpackDevice(d uint32) volume.Device {
	return volume.Device{Major: d >> 8 & 0xFFF, Minor: d&0xFF | d>>12&^0xFF}
}

// unset marks a field of a sattr that is to be left alone.
const unset = math.MaxUint32

// settings reads a sattr, and the type that its mode has, if any.
func (r request) settings() (s volume.Settings, kind volume.Type) {
	// Some clients send -1 as a 16-bit mode.
	if mode := r.Args.Uint32(); uint16(mode) != math.MaxUint16 {
		s.Mode = new(volume.Mode(mode) & volume.ModeMask)
		kind = volume.Type(max(0, slices.Index(typeBits[:], mode&typeMask)))
	}
	s.UID, s.GID = nfsproc.Unless[volume.UID](unset, r.Args.Uint32()), nfsproc.Unless[volume.GID](unset, r.Args.Uint32())
	s.Size = nfsproc.Unless[int64](unset, r.Args.Uint32())
	s.Accessed, s.Modified = r.timeSetting(), r.timeSetting()
	// Sun's clients mark only the second time when they mean both.
	if s.Accessed != nil && s.Modified != nil && s.Modified.IsZero() {
		s.Accessed = s.Modified
	}
	return s, kind
}

// timeSetting follows Sun's convention that a million microseconds ask for the server's time.
func (r request) timeSetting() *time.Time {
	const million = 1_000_000
	switch seconds, microseconds := r.Args.Uint32(), r.Args.Uint32(); {
	case seconds == unset || microseconds == unset:
		return nil
	case microseconds >= million:
		return new(time.Time)
	default:
		return new(time.Unix(int64(seconds), int64(microseconds)*1000))
	}
}
