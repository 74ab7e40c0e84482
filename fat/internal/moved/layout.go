package moved

import (
	"encoding/binary"

	"github.com/imgnfs/imgnfs/fat/internal/dostime"
	"github.com/imgnfs/imgnfs/volume"
)

// The notes are a stored format, described in docs/internals/stored-formats.md. One of another version is
// ignored.
const (
	markKey = "m"
	version = 1

	recordKeySize = len(markKey) + 8
	markSize      = 1 + 8
)

// Offsets in a record's value, after the version.
const (
	tagAt          = 1
	nativeFileIDAt = 5
	nodeAt         = 13
	generationAt   = 21
	fileIDAt       = 25
	ageAt          = 33
	recordSize     = 41
)

var be = binary.BigEndian

func recordKey(location volume.NodeID) string {
	return string(be.AppendUint64([]byte(markKey), uint64(location)))
}

func (r *record) encode() string {
	value := [recordSize]byte{version}
	be.PutUint32(value[tagAt:], uint32(r.native.Ref.Generation))
	be.PutUint64(value[nativeFileIDAt:], uint64(r.native.FileID))
	be.PutUint64(value[nodeAt:], uint64(r.known.Ref.ID))
	be.PutUint32(value[generationAt:], uint32(r.known.Ref.Generation))
	be.PutUint64(value[fileIDAt:], uint64(r.known.FileID))
	be.PutUint64(value[ageAt:], r.used.Load())
	return string(value[:])
}

// decodeRecord returns nil for any other note.
func decodeRecord(key, note string) *record {
	if len(key) != recordKeySize || key[0] != markKey[0] || len(note) != recordSize || note[0] != version {
		return nil
	}
	value := []byte(note)
	identity := func(node []byte, generationAt, fileIDAt int) Identity {
		ref := volume.Ref{ID: volume.NodeID(be.Uint64(node)), Generation: volume.Generation(be.Uint32(value[generationAt:]))}
		return Identity{ref, volume.FileID(be.Uint64(value[fileIDAt:]))}
	}
	r := &record{
		native: identity([]byte(key[len(markKey):]), tagAt, nativeFileIDAt),
		known:  identity(value[nodeAt:], generationAt, fileIDAt),
	}
	r.used.Store(be.Uint64(value[ageAt:]))
	return r
}

func encodeMark(tick dostime.Tick) string {
	return string(be.AppendUint64([]byte{version}, uint64(tick)))
}

func decodeMark(note string) dostime.Tick {
	if len(note) != markSize || note[0] != version {
		return 0
	}
	return dostime.Tick(be.Uint64([]byte(note[1:])))
}
