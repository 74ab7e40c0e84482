package tar

import (
	"bytes"
	"math"
	"strconv"
	"strings"
)

const blockSize = 512

const (
	posixMagic = "ustar\x0000"
	gnuMagic   = "ustar  \x00"
	magicAt    = 257
)

type typeFlag byte

const (
	regular     typeFlag = '0'
	oldRegular  typeFlag = 0
	contiguous  typeFlag = '7'
	paxLocal    typeFlag = 'x'
	solarisPAX  typeFlag = 'X'
	gnuLongName typeFlag = 'L'
	gnuLongLink typeFlag = 'K'
	paxGlobal   typeFlag = 'g'
	gnuSparse   typeFlag = 'S'
	gnuVolume   typeFlag = 'M'
)

// hasData is false for links, devices, folders and pipes, whatever their size says.
func (t typeFlag) hasData() bool { return t < '1' || t > '6' }

// header is the ustar header of POSIX's pax.
type header struct {
	Name     [100]byte
	_        [24]byte
	Size     [12]byte
	_        [12]byte
	Checksum [8]byte
	Type     typeFlag
	_        [100]byte
	Magic    [8]byte
	_        [80]byte
	// Rest starts with a prefix for the name, or is a [gnuRest].
	Rest [167]byte
}

const (
	checksumAt = 148
	prefixSize = 155
)

// These follow "Storing Sparse Files" in GNU tar's manual.
type (
	gnuRest struct {
		_          [41]byte
		Extents    [4]gnuExtent
		IsExtended bool
		RealSize   [12]byte
	}
	gnuExtension struct {
		Extents    [21]gnuExtent
		IsExtended bool
	}
	gnuExtent struct{ Offset, Length [12]byte }
)

func text(field []byte) string {
	field, _, _ = bytes.Cut(field, []byte{0})
	return string(field)
}

func (h *header) name() string {
	if prefix := text(h.Rest[:prefixSize]); prefix != "" && string(h.Magic[:]) == posixMagic {
		return prefix + "/" + text(h.Name[:])
	}
	return text(h.Name[:])
}

// sumsTo also takes the sum of signed bytes, which some old programs wrote.
func sumsTo(block []byte, want int64) bool {
	var unsigned, signed int64
	for i, b := range block {
		if i >= checksumAt && i < checksumAt+len(header{}.Checksum) {
			b = ' '
		}
		unsigned, signed = unsigned+int64(b), signed+int64(int8(b))
	}
	return want == unsigned || want == signed
}

// invalid is what a field gives that is no size or offset.
const invalid = -1

// number reads octal, or the base 256 that sizes from 8 GiB on need.
func number(field []byte) int64 {
	const base256 = 0x80
	if field[0] != base256 {
		return parse("0"+strings.Trim(string(field), " \x00"), 8)
	}
	var value int64
	for _, b := range field[1:] {
		if value > math.MaxInt64>>8 {
			return invalid
		}
		value = value<<8 | int64(b)
	}
	return value
}

func parse(digits string, base int) int64 {
	value, err := strconv.ParseUint(digits, base, 63)
	if err != nil {
		return invalid
	}
	return int64(value)
}
