package driver

import (
	"io"

	"github.com/imgnfs/imgnfs/disk/internal/crc"
)

// MaxBlocks bounds an [Index]. A file with more is unpacked as a stream.
const MaxBlocks = 1 << 20

// Index lists the blocks of a compressed file, each of which unpacks by itself. It is safe for concurrent use.
type Index interface {
	// Sizes has each block's unpacked length. Their sum does not overflow.
	Sizes() []int64
	// Window is how much history a block's decoder keeps. It is [MaxWindow] if that is more, or is not known.
	Window(block int) int64
	// Decode starts on a block, as a [Decoder] does. The caller checks its length, and closes it once.
	Decode(block int) (io.ReadCloser, error)
	// CRC is that of all the unpacked bytes, from what the file stores. Its width is [crc.None] if there is no telling.
	CRC() (crc.Sum, error)
}
