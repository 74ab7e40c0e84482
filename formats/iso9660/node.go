package iso9660

import (
	"bytes"

	"github.com/cespare/xxhash/v2"

	"github.com/imgnfs/imgnfs/formats/internal/optical"
	"github.com/imgnfs/imgnfs/volume"
)

// maxExtents bounds the records of one file. Each holds up to 4 GiB.
const maxExtents = 4096

func (d *disc) Attr(id volume.NodeID) (attr volume.Attr, err error) {
	at := int64(id)
	r, err := d.record(at)
	if err != nil {
		return attr, err
	}
	if r.has(isDirectory) && (!r.isSelf() || d.dataOffset(r) != at) || !r.has(isDirectory) && string(r.identifier()) == "\x00" {
		return attr, damaged(at, "a directory does not start with its own entry")
	}
	attr.Ref = volume.Ref{ID: id, Generation: volume.Generation(xxhash.Sum64(r))}
	attr.FileID, attr.Type, attr.Mode, attr.Links, attr.Size = d.FileID(id), volume.Regular, 0o555, 1, r.size()
	if r.has(isDirectory) {
		attr.Type = volume.Directory
	} else if r.has(hasMore) {
		attr.Size = 0
		if err := d.eachExtent(r, at, func(part record) { attr.Size += part.size() }); err != nil {
			return attr, err
		}
	}
	attr.Used = (attr.Size + d.blockSize - 1) &^ (d.blockSize - 1)

	var x extensions
	if err := d.readExtensions(r, at, &x); err != nil {
		return attr, err
	}
	x.setTimes(&attr, r.recorded())
	if !x.describe(&attr) {
		return attr, damaged(at, "its type is unknown")
	}
	return attr, nil
}

// eachExtent visits a file's records, which follow each other and have one name.
func (d *disc) eachExtent(first record, start int64, visit func(record)) error {
	r, at := first, start
	for range maxExtents {
		if visit(r); !r.has(hasMore) {
			return nil
		}
		at += int64(len(r))
		rest, err := d.restOfSector(at)
		if err != nil {
			return err
		}
		if rest[0] == 0 {
			at = nextSector(at)
		}
		if r, err = d.record(at); err != nil {
			return err
		}
		if !bytes.Equal(r.identifier(), first.identifier()) {
			return damaged(start, "the file's last extent is missing")
		}
	}
	return damaged(start, "the file has too many extents")
}

func (d *disc) node(attr volume.Attr) (r record, x extensions, err error) {
	if r, err = d.record(int64(attr.Ref.ID)); err == nil {
		err = d.readExtensions(r, int64(attr.Ref.ID), &x)
	}
	return r, x, err
}

func (d *disc) Target(link volume.Attr) (string, error) {
	_, x, err := d.node(link)
	return string(x.target), err
}

func (d *disc) Contents(file volume.Attr) (stored optical.Contents, err error) {
	r, x, err := d.node(file)
	if err != nil {
		return stored, err
	}
	at, isInterleaved := int64(file.Ref.ID), false
	err = d.eachExtent(r, at, func(part record) {
		isInterleaved = isInterleaved || part.isInterleaved()
		stored.Append(volume.Extent{Kind: volume.Stored, Length: part.size(), DiskOffset: d.dataOffset(part)})
	})
	switch {
	case err != nil:
		return stored, err
	case isInterleaved:
		return stored, &volume.UnsupportedError{What: "an interleaved file"}
	case x.isSparse:
		return stored, &volume.UnsupportedError{What: "a sparse file of Rock Ridge"}
	case x.compression != nil:
		return openZisofs(d.region, stored, at, file.Size)
	}
	return stored, nil
}
