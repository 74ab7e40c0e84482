package udf

import (
	"bufio"
	"cmp"
	"errors"
	"io"
	"math"

	"github.com/imgnfs/imgnfs/volume"
)

// maxIdentifierSize has room for the longest name, and for more than a writer may put before it.
const maxIdentifierSize = 1 << 17

// defectList is the file that takes up the unusable blocks in UDF 1.50.
const defectList = "Non-Allocatable Space"

// Scan does not check an identifier's CRC, which Linux does not either.
func (d *disc) Scan(dir volume.Attr, add func(string, volume.NodeID) bool) (parent volume.NodeID, damage error) {
	parent = math.MaxUint64
	contents, err := d.Contents(dir)
	if err != nil {
		return parent, err
	}
	malformed := damaged("the directory at "+addressOf(dir.Ref.ID).String(), "one of its entries is malformed")
	if dir.Size > d.region.Size() {
		return parent, malformed
	}
	stream := bufio.NewReaderSize(contents.Reader(d.region), int(min(dir.Size+identifierHeader, maxIdentifierSize)))
	for {
		f, err := peekIdentifier(stream)
		switch {
		case errors.Is(err, io.EOF):
			return parent, damage
		case err != nil:
			return parent, err
		case f == nil:
			damage = cmp.Or(damage, malformed)
		case f.has(identifierParent):
			parent = f.entry().id()
		case !f.has(identifierDeleted):
			name := decodeName(f[f.nameStart():])
			if isOwn := f.has(identifierHidden) && name == defectList; !isOwn && !add(name, f.entry().id()) {
				return parent, damage
			}
		}
		// Identifiers start at multiples of four, so the next sound one can be found.
		if _, err := stream.Discard(max(4, (len(f)+3)&^3)); err != nil && !errors.Is(err, io.EOF) {
			return parent, err
		}
	}
}

// peekIdentifier returns nil if the stream does not go on with one.
func peekIdentifier(stream *bufio.Reader) (identifier, error) {
	data, err := stream.Peek(identifierHeader)
	if len(data) == 0 {
		return nil, err
	}
	if err == nil {
		if descriptor(data).id() != tagIdentifier || !descriptor(data).hasTag() {
			return nil, nil
		}
		data, err = stream.Peek(identifier(data).nameEnd())
	}
	if errors.Is(err, io.EOF) || errors.Is(err, bufio.ErrBufferFull) {
		return nil, nil
	}
	return data, err
}
