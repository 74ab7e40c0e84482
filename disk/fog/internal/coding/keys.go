// Package coding turns a fog disk's blocks into shards and back, and names them.
//
// A block is compressed, sealed and then coded. Its ID is a keyed hash of the compressed bytes, and its key, its
// shards' names and their tags all derive from that ID. So a key seals one message only, and the shards of two
// encodings of a block share nothing. docs/internals/fog-format.md has the layout.
package coding

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
)

// version starts every object.
const version = 1

// Key is the secret of a disk.
type Key [32]byte

// ID identifies one encoding of a block.
type ID [sha256.Size]byte

// Name is an object's name, or the name of a disk's folder.
type Name [16]byte

func (n Name) String() string { return hex.EncodeToString(n[:]) }

// ParseName accepts only what [Name.String] returns.
func ParseName(text string) (n Name, ok bool) {
	return n, decodeHex(n[:], []byte(text)) == nil && n.String() == text
}

// MarshalText implements [encoding.TextMarshaler].
func (n Name) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, n[:]), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (n *Name) UnmarshalText(text []byte) error { return decodeHex(n[:], text) }

// MarshalText implements [encoding.TextMarshaler].
func (k Key) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, k[:]), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (k *Key) UnmarshalText(text []byte) error { return decodeHex(k[:], text) }

// decodeHex quotes nothing in its error, since the text may be a key.
func decodeHex(into, text []byte) error {
	if len(text) == 2*len(into) {
		if _, err := hex.Decode(into, text); err == nil {
			return nil
		}
	}
	return fmt.Errorf("a field is not %d hexadecimal digits", 2*len(into))
}

// subkey has one purpose.
type subkey []byte

type subkeys struct{ content, id, seal, shard, name subkey }

// deriveKeys mixes in the parameters, so that objects made with others are never taken for this disk's.
func deriveKeys(key Key, need, blockSize int) subkeys {
	derive := func(purpose string) subkey {
		info := fmt.Sprintf("imgnfs fog %d %d %d %s", version, need, blockSize, purpose)
		derived, _ := hkdf.Key(sha256.New, key[:], nil, info, len(key)) // It fails only for a length.
		return derived
	}
	return subkeys{derive("content"), derive("id"), derive("seal"), derive("shard"), derive("name")}
}

func (k subkey) mac(parts ...[]byte) (sum [sha256.Size]byte) {
	state := hmac.New(sha256.New, k)
	for _, part := range parts {
		state.Write(part)
	}
	state.Sum(sum[:0])
	return sum
}

// Name is the keyed hash of some facts, for a purpose.
func (c *Codec) Name(purpose string, facts ...[]byte) Name {
	sum := c.keys.name.mac(append([][]byte{[]byte(purpose + "\x00")}, facts...)...)
	return Name(sum[:])
}

// Folder is where each store keeps the disk's objects.
func (c *Codec) Folder() Name { return c.Name("folder") }

const aeadOverhead = 16

// zeroNonce is safe because the key of an ID seals only the message whose hash that ID is.
var zeroNonce [12]byte

func (c *Codec) aead(id ID) cipher.AEAD {
	key := c.keys.seal.mac(id[:])
	// These fail only for a length.
	block, _ := aes.NewCipher(key[:])
	aead, _ := cipher.NewGCM(block)
	return aead
}
