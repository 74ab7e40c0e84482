package iso9660

import (
	"bytes"
	"cmp"
	"math"
	"strings"

	"github.com/imgnfs/imgnfs/formats/internal/optical"
	"github.com/imgnfs/imgnfs/volume"
)

// restOfSector returns the bytes from an offset to the end of its sector.
func (d *disc) restOfSector(at int64) ([]byte, error) {
	if at < systemArea || at > math.MaxUint32*sectorSize {
		return nil, damaged(at, "it is outside the volume")
	}
	sector, err := d.region.Block(at&^(sectorSize-1), sectorSize)
	if err != nil {
		return nil, err
	}
	return sector[at%sectorSize:], nil
}

func (d *disc) record(at int64) (record, error) {
	rest, err := d.restOfSector(at)
	if err != nil {
		return nil, err
	}
	return parseRecord(rest, at)
}

func parseRecord(rest []byte, at int64) (record, error) {
	length := int(rest[0])
	if length <= recordHeader || length > len(rest) || recordHeader+record(rest).identifierLength() > length {
		return nil, damaged(at, "its length is wrong")
	}
	return record(rest[:length]), nil
}

func nextSector(at int64) int64 { return at&^(sectorSize-1) + sectorSize }

func (d *disc) dataOffset(r record) int64 { return (r.extent() + r.attributeBlocks()) * d.blockSize }

// eachRecord visits a directory's records, but only the first of each file. No record crosses into the next
// sector, so damage loses only the rest of its own.
func (d *disc) eachRecord(dir volume.NodeID, visit func(r record, at int64) bool) (damage error) {
	self, err := d.record(int64(dir))
	if err != nil {
		return err
	}
	var unfinished []byte
	for at, end := int64(dir), int64(dir)+min(self.size(), optical.MaxDirectorySize); at < end; at = nextSector(at) {
		rest, err := d.restOfSector(at)
		if err != nil {
			return err
		}
		for off := at; len(rest) > 0 && rest[0] != 0 && off < end; {
			r, err := parseRecord(rest, off)
			if err != nil {
				damage = cmp.Or(damage, err)
				break
			}
			if (unfinished == nil || !bytes.Equal(unfinished, r.identifier())) && !visit(r, off) {
				return damage
			}
			if unfinished = nil; r.has(hasMore) {
				unfinished = r.identifier()
			}
			rest, off = rest[len(r):], off+int64(len(r))
		}
	}
	return damage
}

// child is an entry of a directory.
type child struct {
	record
	extensions
	id    volume.NodeID
	isDir bool
}

// eachChild leaves out what Linux does: resource forks, and directories that were moved here from deeper down.
func (d *disc) eachChild(dir volume.NodeID, visit func(*child) bool) (parent volume.NodeID, err error) {
	var failure error
	var c child
	err = d.eachRecord(dir, func(r record, at int64) bool {
		c = child{record: r, id: volume.NodeID(at), isDir: r.has(isDirectory), extensions: extensions{wantsName: true, name: c.name[:0]}}
		// Damage is reported when the node is asked for.
		if err := d.readExtensions(r, at, &c.extensions); err != nil && !optical.IsDamage(err) {
			failure = err
			return false
		}
		if c.linkedBlock != 0 {
			c.id, c.isDir = volume.NodeID(c.linkedBlock*d.blockSize), true
		} else if c.isDir {
			c.id = volume.NodeID(d.dataOffset(r))
		}
		if r.isParent() {
			parent = c.id
			return true
		}
		return r.isSelf() || r.has(isAssociated) || c.isRelocated || visit(&c)
	})
	return parent, cmp.Or(failure, err)
}

func (d *disc) Scan(dir volume.Attr, add func(string, volume.NodeID) bool) (volume.NodeID, error) {
	var failure error
	parent, err := d.eachChild(dir.Ref.ID, func(c *child) bool {
		name, id, isHidden := d.nameOf(c), c.id, false
		if key, isLinked := c.linkKey(); isLinked {
			id, failure = d.firstLink(key, id)
		} else if c.isDir && dir.Ref.ID == d.root && strings.EqualFold(strings.TrimPrefix(name, "."), "rr_moved") {
			isHidden, failure = d.holdsOnlyRelocated(id)
		}
		return failure == nil && (isHidden || add(name, id))
	})
	return parent, cmp.Or(failure, err)
}

// holdsOnlyRelocated finds the directory that a writer added to keep the tree within eight levels.
func (d *disc) holdsOnlyRelocated(dir volume.NodeID) (bool, error) {
	records, children := 0, 0
	_, err := d.eachChild(dir, func(*child) bool { children++; return false })
	if err == nil {
		err = d.eachRecord(dir, func(record, int64) bool { records++; return records <= 2 })
	}
	if optical.IsDamage(err) {
		return false, nil
	}
	return records > 2 && children == 0, err
}

func (d *disc) nameOf(c *child) string {
	if len(c.name) > 0 {
		return string(c.name)
	}
	name := string(c.identifier())
	if d.naming == joliet {
		name = optical.DecodeUTF16(c.identifier())
	}
	// A file's name must have a dot and a version, even if it has no extension.
	return strings.TrimSuffix(strings.TrimSuffix(name, ";1"), ".")
}
