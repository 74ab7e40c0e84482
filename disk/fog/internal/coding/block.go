package coding

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"runtime"
	"sync"

	"github.com/klauspost/compress/zstd"
	"github.com/klauspost/reedsolomon"
)

// The limits of a disk's parameters.
const (
	MinBlockSize = 4 << 10
	MaxBlockSize = 4 << 20
	MaxStores    = 32
)

// ErrWrong reports bytes that are not what was stored.
var ErrWrong = errors.New("it returned wrong bytes")

// Kind is what a sealed message holds.
type Kind byte

// A disk's blocks and the pages of its index are stored alike.
const (
	Data Kind = iota
	Page
	note
)

// method is the first byte of an encoded block.
type method byte

const (
	stored method = iota
	zstandard
)

// Sum is a keyed hash of a block's plain bytes.
type Sum [28]byte

// Ref is all that it takes to find and verify a block. The zero value stands for a block of zeros.
type Ref struct {
	ID  ID
	Sum Sum
	// Size is that of the sealed block.
	Size uint32
}

// RefSize is the length of an encoded [Ref].
const RefSize = 64

// IsZero reports whether the block is all zeros, and so is not stored.
func (r Ref) IsZero() bool { return r.Size == 0 }

// Bytes encodes the reference.
func (r Ref) Bytes() []byte {
	return binary.LittleEndian.AppendUint32(append(r.ID[:], r.Sum[:]...), r.Size)
}

// DecodeRef takes the first [RefSize] bytes.
func DecodeRef(b []byte) Ref {
	return Ref{ID(b), Sum(b[len(ID{}):]), binary.LittleEndian.Uint32(b[RefSize-4:])}
}

// MarshalText implements [encoding.TextMarshaler].
func (r Ref) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, r.Bytes()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (r *Ref) UnmarshalText(text []byte) error {
	var b [RefSize]byte
	err := decodeHex(b[:], text)
	*r = DecodeRef(b[:])
	return err
}

// Codec holds a disk's keys and parameters. It is safe for concurrent use.
type Codec struct {
	// Compress appends a zstd frame. Its output may differ from one run to the next.
	Compress func(plain, to []byte) []byte

	keys                    subkeys
	need, stores, blockSize int
	code                    reedsolomon.Encoder
}

// NewCodec makes a code with a shard for each store, of which any need give a block back.
func NewCodec(key Key, need, stores, blockSize int) (*Codec, error) {
	code, err := reedsolomon.New(need, stores-need,
		reedsolomon.WithCauchyMatrix(), reedsolomon.WithMaxGoroutines(1), reedsolomon.WithInversionCache(false))
	compress := func(plain, to []byte) []byte { return compressor().EncodeAll(plain, to) }
	return &Codec{compress, deriveKeys(key, need, blockSize), need, stores, blockSize, code}, err
}

// Workers is how many blocks are worth encoding at once.
func Workers() int { return min(runtime.GOMAXPROCS(0), 8) }

// These fail only for an option.
var (
	compressor = sync.OnceValue(func() *zstd.Encoder {
		encoder, _ := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(Workers()), zstd.WithEncoderCRC(false),
			zstd.WithWindowSize(1<<20), zstd.WithLowerEncoderMem(true))
		return encoder
	})
	decompressor = sync.OnceValue(func() *zstd.Decoder {
		decoder, _ := zstd.NewReader(nil, zstd.WithDecoderMaxMemory(2*MaxBlockSize), zstd.WithDecodeAllCapLimit(true))
		return decoder
	})
)

// PlainSize is the length of every block of a kind.
func PlainSize(kind Kind, blockSize int) int {
	if kind == Page {
		return blockSize / 4
	}
	return blockSize
}

// Sum tells whether a block has changed, without encoding it.
func (c *Codec) Sum(kind Kind, plain []byte) Sum {
	sum := c.keys.content.mac([]byte{byte(kind)}, plain)
	return Sum(sum[:])
}

// Seal compresses and encrypts a block whose sum is known.
func (c *Codec) Seal(kind Kind, plain []byte, sum Sum) (Ref, []byte) {
	encoded := append(make([]byte, 0, len(plain)+len(plain)/256+64), byte(zstandard))
	if encoded = c.Compress(plain, encoded); len(encoded) > len(plain) {
		encoded = append(append(encoded[:0], byte(stored)), plain...)
	}
	context := []byte{byte(kind)}
	id := ID(c.keys.id.mac(context, encoded))
	sealed := c.aead(id).Seal(encoded[:0], zeroNonce[:], encoded, context)
	return Ref{id, sum, uint32(len(sealed))}, sealed
}

// Plausible reports whether a reference's size may be trusted for an allocation.
func (c *Codec) Plausible(ref Ref) bool {
	return ref.Size > aeadOverhead && ref.Size <= uint32(1+c.blockSize+aeadOverhead)
}

// Open returns a block's plain bytes, or [ErrWrong].
func (c *Codec) Open(kind Kind, ref Ref, sealed []byte) ([]byte, error) {
	encoded, err := c.aead(ref.ID).Open(nil, zeroNonce[:], sealed, []byte{byte(kind)})
	if err != nil || len(encoded) == 0 || method(encoded[0]) > zstandard {
		return nil, ErrWrong
	}
	size, plain := PlainSize(kind, c.blockSize), encoded[1:]
	if method(encoded[0]) == zstandard {
		plain, err = decompressor().DecodeAll(plain, make([]byte, 0, size))
	}
	if err != nil || len(plain) != size || c.Sum(kind, plain) != ref.Sum {
		return nil, ErrWrong
	}
	return plain, nil
}
