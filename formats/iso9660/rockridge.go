package iso9660

import (
	"math"

	"github.com/imgnfs/imgnfs/formats/internal/walk"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	maxName   = 255
	maxTarget = 4096
	// maxContinuations leaves room for the extended attributes that xorriso stores.
	maxContinuations = 256

	// entryHeader has the signature, length and version of a system use entry (SUSP 4.1).
	entryHeader = 4
	// xaLength is what CD-ROM XA puts before the entries.
	xaLength = 14
)

// The flags of a name or of a link's component (RRIP 4.1.3.1 and 4.1.4).
const (
	componentContinues = 1 << iota
	componentCurrent
	componentParent
	componentRoot
)

// The flags of the times that are present, in their order (RRIP 4.1.6).
const (
	timeCreated = 1 << iota
	timeModified
	timeAccessed
	timeChanged
	timesAreLong = 1 << 7
)

// extensions is what Rock Ridge adds to one record. The slices are the bodies of entries.
type extensions struct {
	wantsName                          bool
	name, target                       []byte
	posix, device, times, compression  []byte
	isRockRidge, isRelocated, isSparse bool
	// needsSlash means that the target's last component is complete.
	needsSlash bool
	// linkedBlock is where the directory really is that a child or parent link stands for.
	linkedBlock int64
}

// detectRockRidge looks in the root's "." for SUSP's mark, and then for any sign of Rock Ridge.
func (d *disc) detectRockRidge(self record) error {
	for _, skip := range []int{0, xaLength} {
		area := self.systemUse(skip)
		if len(area) < 7 || string(area[:2]) != "SP" || string(area[4:6]) != "\xBE\xEF" {
			continue
		}
		d.naming, d.rootSkip, d.skip = rockRidge, skip, max(skip, int(area[6]))
		var x extensions
		err := d.readExtensions(self, int64(d.root), &x)
		if !x.isRockRidge {
			d.naming = plain
		}
		return err
	}
	return nil
}

// readExtensions follows the system use area through its continuations.
func (d *disc) readExtensions(r record, at int64, x *extensions) error {
	if d.naming != rockRidge {
		return nil
	}
	area := r.systemUse(d.skip)
	if at == int64(d.root) {
		area = r.systemUse(d.rootSkip)
	}
	chain := walk.Chain{Structure: "a chain of Rock Ridge continuation areas", MaxLength: maxContinuations}
	for {
		next, ok := x.parseArea(area)
		if !ok {
			return damaged(at, "a Rock Ridge entry is malformed")
		}
		if next == nil {
			return nil
		}
		start, length := int64(le.Uint32(next))*d.blockSize+int64(le.Uint32(next[8:])), int64(le.Uint32(next[16:]))
		err := chain.Step(uint64(start))
		if err == nil {
			area, err = d.continuation(start, length, at)
		}
		if err != nil {
			return err
		}
	}
}

// continuation accepts an area that runs on into the next sector, as older writers made them.
func (d *disc) continuation(start, length, recordAt int64) ([]byte, error) {
	if length > sectorSize {
		return nil, damaged(recordAt, "its continuation area is too long")
	}
	area, err := d.restOfSector(start)
	if err == nil && int64(len(area)) < length {
		var more []byte
		more, err = d.restOfSector(nextSector(start))
		area = append(area[:len(area):len(area)], more...)
	}
	if err != nil {
		return nil, err
	}
	return area[:length], nil
}

// parseArea returns the body of the continuation entry, if there is one.
func (x *extensions) parseArea(area []byte) (next []byte, ok bool) {
	for len(area) >= entryHeader && area[2] >= entryHeader {
		length := int(area[2])
		if length > len(area) {
			// Other extensions, such as Apple's first, do not all keep to SUSP.
			return next, !isNeeded(area[:2])
		}
		signature, body := area[:2], area[entryHeader:length]
		switch string(signature) {
		case "ST":
			return next, true
		case "CE":
			if next = body; len(body) < 24 {
				return nil, false
			}
		default:
			if !x.parseEntry(signature, area[3], body) {
				return nil, false
			}
		}
		area = area[length:]
	}
	return next, true
}

func isNeeded(signature []byte) bool {
	switch string(signature) {
	case "CE", "PX", "PN", "TF", "NM", "SL", "CL", "PL", "ZF", "Z2":
		return true
	}
	return false
}

func (x *extensions) parseEntry(signature []byte, version byte, body []byte) bool {
	switch string(signature) {
	case "RR", "ER":
		x.isRockRidge = true
	case "PX":
		if len(body) < 32 {
			return false
		}
		x.posix, x.isRockRidge = body, true
	case "PN":
		x.device = body
		return len(body) >= 16
	case "TF":
		x.times = body
	case "NM":
		if x.wantsName && len(body) > 0 && body[0]&(componentCurrent|componentParent) == 0 {
			x.name = append(x.name, body[1:min(len(body), 1+maxName-len(x.name))]...)
		}
	case "SL":
		return len(body) > 0 && x.parseComponents(body[1:])
	case "CL", "PL":
		if len(body) < 8 {
			return false
		}
		x.linkedBlock = int64(le.Uint32(body))
	case "RE":
		x.isRelocated = true
	case "SF":
		x.isSparse = true
	case "ZF", "Z2":
		if len(body) < 12 {
			return false
		}
		// The size has 32 bits in both byte orders, or in version 2 has 64.
		if x.compression = body[4:8]; version >= 2 {
			x.compression = body[4:12]
		}
	}
	return true
}

func (x *extensions) parseComponents(rest []byte) bool {
	for len(rest) >= 2 {
		flags, end := rest[0], 2+int(rest[1])
		if end > len(rest) || len(x.target) > maxTarget {
			return false
		}
		if x.needsSlash {
			x.target = append(x.target, '/')
		}
		x.needsSlash = flags&(componentContinues|componentRoot) == 0
		switch {
		case flags&componentRoot != 0:
			x.target = append(x.target, '/')
		case flags&componentParent != 0:
			x.target = append(x.target, ".."...)
		case flags&componentCurrent != 0:
			x.target = append(x.target, '.')
		default:
			x.target = append(x.target, rest[2:end]...)
		}
		rest = rest[end:]
	}
	return true
}

func (x *extensions) linkCount() uint32 { return le.Uint32(x.posix[8:]) }

// nodeTypes is by the top four bits of st_mode.
var nodeTypes = [16]volume.Type{
	0o01: volume.FIFO, 0o02: volume.CharDevice, 0o04: volume.Directory, 0o06: volume.BlockDevice,
	0o10: volume.Regular, 0o12: volume.Symlink, 0o14: volume.Socket,
}

// describe corrects what the plain record says of a node. It reports whether the type is known.
func (x *extensions) describe(attr *volume.Attr) bool {
	if x.posix != nil {
		mode := le.Uint32(x.posix)
		attr.Mode, attr.Links = volume.Mode(mode)&volume.ModeMask, max(1, x.linkCount())
		attr.UID, attr.GID = volume.UID(le.Uint32(x.posix[16:])), volume.GID(le.Uint32(x.posix[24:]))
		if attr.Type != volume.Directory {
			if attr.Type = nodeTypes[mode>>12&0xF]; attr.Type == 0 || attr.Type == volume.Directory {
				return false
			}
		}
	}
	switch {
	case attr.Type == volume.Symlink:
		attr.Size = int64(len(x.target))
	case (attr.Type == volume.BlockDevice || attr.Type == volume.CharDevice) && x.device != nil:
		high, low := le.Uint32(x.device), le.Uint32(x.device[8:])
		// Some writers store the two numbers, and others the halves of Linux's dev_t.
		if attr.Device = (volume.Device{Major: high, Minor: low}); high == 0 {
			attr.Device = volume.Device{Major: low >> 8 & 0xFFF, Minor: low&0xFF | low>>12&^0xFF}
		}
	case attr.Type == volume.Regular && x.compression != nil:
		attr.Size = int64(littleEndian(x.compression) & math.MaxInt64)
	}
	return true
}

// setTimes takes the record's own time for those that Rock Ridge lacks.
func (x *extensions) setTimes(attr *volume.Attr, recorded []byte) {
	modified, accessed, changed := recorded, recorded, recorded
	if len(x.times) > 0 {
		flags, rest, length := x.times[0], x.times[1:], shortTime
		if flags&timesAreLong != 0 {
			length = longTime
		}
		for flag := byte(timeCreated); flag <= timeChanged && len(rest) >= length; flag <<= 1 {
			switch flags & flag {
			case 0:
				continue
			case timeModified:
				modified = rest[:length]
			case timeAccessed:
				accessed = rest[:length]
			default:
				// Some writers put the time of the last change in the place of the creation's.
				changed = rest[:length]
			}
			rest = rest[length:]
		}
	}
	attr.Modified = decodeTime(modified)
	if attr.Accessed = attr.Modified; string(accessed) != string(modified) {
		attr.Accessed = decodeTime(accessed)
	}
	if attr.Changed = attr.Modified; string(changed) != string(modified) {
		attr.Changed = decodeTime(changed)
	}
}
