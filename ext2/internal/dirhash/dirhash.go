// Package dirhash computes the hashes of names that order an indexed directory (directory.rst).
package dirhash

import (
	"encoding/binary"
	"math/bits"

	"github.com/imgnfs/imgnfs/ext2/internal/casefold"
)

// Hash orders an index. A name's hash is even. In an index key, the lowest bit says that names
// with this hash begin in the leaf before.
type Hash uint32

const (
	// Continued is that lowest bit.
	Continued Hash = 1
	// maxHash leaves the top value free, because Linux marks the end of a listing with it.
	maxHash Hash = 0xFFFFFFFC
)

// Version is s_def_hash_version and dx_root_info.hash_version.
type Version uint8

// The algorithms, and then the same with unsigned characters.
const (
	Legacy Version = iota
	HalfMD4
	TEA
	legacyUnsigned
	_
	teaUnsigned
)

const wordSize = 4

// Hasher computes one of the directory hashes.
type Hasher struct {
	// Algorithm is Legacy, HalfMD4 or TEA.
	Algorithm Version
	// unsigned is whether C's char was, on the machine that made the volume.
	unsigned bool
	// Folds is whether the directory is casefolded.
	Folds bool
	seed  [4]uint32
}

// md4Start is the seed of a volume that has none (RFC 1320, section 3.3).
var md4Start = [4]uint32{0x67452301, 0xEFCDAB89, 0x98BADCFE, 0x10325476}

// New returns the hasher of a version, with s_hash_seed, or false if the version is unknown.
func New(version Version, unsigned bool, seed [4]uint32) (h Hasher, known bool) {
	if version > teaUnsigned {
		return Hasher{}, false
	}
	if seed == [4]uint32{} {
		seed = md4Start
	}
	return Hasher{Algorithm: version % legacyUnsigned, unsigned: unsigned || version >= legacyUnsigned, seed: seed}, true
}

// Sum hashes a name.
func (h *Hasher) Sum(name []byte) Hash {
	if h.Folds {
		var buffer casefold.Buffer
		return h.sumBytes(casefold.Append(buffer[:0], name))
	}
	return h.sumBytes(name)
}

func (h *Hasher) sumBytes(name []byte) Hash {
	var result uint32
	var input [8]uint32
	state := h.seed
	switch h.Algorithm {
	case HalfMD4:
		for len(name) > 0 {
			name = h.pack(input[:], name)
			halfMD4(&state, &input)
		}
		result = state[1]
	case TEA:
		for len(name) > 0 {
			name = h.pack(input[:4], name)
			tea(&state, &input)
		}
		result = state[0]
	default:
		result = h.legacy(name)
	}
	return min(Hash(result)&^Continued, maxHash)
}

func (h *Hasher) widen(b byte) uint32 {
	if h.unsigned {
		return uint32(b)
	}
	return uint32(int8(b))
}

// pack fills words from the start of a name, padded with its length, and returns the rest of it.
func (h *Hasher) pack(words []uint32, name []byte) []byte {
	// A folded name can be longer than a byte can count.
	padding := uint32(len(name)) | uint32(len(name))<<8
	padding |= padding << 16
	for i := range words {
		// Signed and unsigned characters differ only outside ASCII.
		if len(name) >= wordSize && binary.BigEndian.Uint32(name)&0x80808080 == 0 {
			words[i], name = binary.BigEndian.Uint32(name), name[wordSize:]
			continue
		}
		value, take := padding, min(wordSize, len(name))
		for _, b := range name[:take] {
			value = value<<8 + h.widen(b)
		}
		words[i], name = value, name[take:]
	}
	return name
}

func (h *Hasher) legacy(name []byte) uint32 {
	const multiplier, modulus = 7152373, 1<<31 - 1
	current, previous := uint32(0x12A3FE2D), uint32(0x37ABE8F9)
	for _, b := range name {
		current, previous = previous+(current^h.widen(b)*multiplier), current
		if current > modulus {
			current -= modulus
		}
	}
	return current << 1
}

// halfMD4 is MD4's three rounds (RFC 1320, section 3.4) over eight words in place of sixteen.
func halfMD4(state *[4]uint32, input *[8]uint32) {
	const root2, root3 = 0x5A827999, 0x6ED9EBA1
	a, b, c, d := state[0], state[1], state[2], state[3]
	for i := 0; i < 8; i += 4 {
		a = bits.RotateLeft32(a+input[i]+(b&c|^b&d), 3)
		d = bits.RotateLeft32(d+input[i+1]+(a&b|^a&c), 7)
		c = bits.RotateLeft32(c+input[i+2]+(d&a|^d&b), 11)
		b = bits.RotateLeft32(b+input[i+3]+(c&d|^c&a), 19)
	}
	for i := 1; i >= 0; i-- {
		a = bits.RotateLeft32(a+input[i]+root2+(b&(c|d)|c&d), 3)
		d = bits.RotateLeft32(d+input[i+2]+root2+(a&(b|c)|b&c), 5)
		c = bits.RotateLeft32(c+input[i+4]+root2+(d&(a|b)|a&b), 9)
		b = bits.RotateLeft32(b+input[i+6]+root2+(c&(d|a)|d&a), 13)
	}
	for i := 2; i >= 0; i -= 2 {
		a = bits.RotateLeft32(a+input[i+1]+root3+(c^d^b), 3)
		d = bits.RotateLeft32(d+input[i+5]+root3+(b^c^a), 9)
		c = bits.RotateLeft32(c+input[i]+root3+(a^b^d), 11)
		b = bits.RotateLeft32(b+input[i+4]+root3+(d^a^c), 15)
	}
	*state = [4]uint32{state[0] + a, state[1] + b, state[2] + c, state[3] + d}
}

// tea encrypts half of the state with sixteen cycles of the Tiny Encryption Algorithm.
func tea(state *[4]uint32, key *[8]uint32) {
	const delta = 0x9E3779B9
	y, z := state[0], state[1]
	for cycle := range uint32(16) {
		sum := (cycle + 1) * delta
		y += (z<<4 + key[0]) ^ (z + sum) ^ (z>>5 + key[1])
		z += (y<<4 + key[2]) ^ (y + sum) ^ (y>>5 + key[3])
	}
	state[0] += y
	state[1] += z
}
