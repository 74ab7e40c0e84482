// Package dmg detects Apple's disk images.
package dmg

import (
	"encoding/binary"

	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// Driver only detects.
var Driver = driver.Driver{MatchTrailer: matchTrailer}

// trailer is the "koly" block of Apple's UDIF.
type trailer struct {
	Signature            [4]byte
	Version, HeaderSize  uint32
	_                    [204]byte
	XMLOffset, XMLLength uint64
}

// matchTrailer wants the trailer to describe this very file, and not one that is stored at a disk's end.
func matchTrailer(raw []byte, fileSize int64) bool {
	const roomForCodeSignature = 1 << 20
	var t trailer
	if _, err := binary.Decode(raw, binary.BigEndian, &t); err != nil {
		return false
	}
	return string(t.Signature[:]) == "koly" && t.HeaderSize == driver.TrailerSize &&
		uint64(fileSize)-(t.XMLOffset+t.XMLLength) < roomForCodeSignature
}
