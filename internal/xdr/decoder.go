// Package xdr reads and writes the External Data Representation (RFC 4506) without reflection.
package xdr

import (
	"encoding/binary"
	"errors"
)

// ErrMalformed means that a message ended early, or held a length or a tag that its type forbids.
var ErrMalformed = errors.New("malformed XDR")

// Decoder is a cursor over one message. After the first failure every read returns a zero value, so
// that a caller reads all its fields and checks [Decoder.Err] once. Slices alias the message.
type Decoder struct {
	rest   []byte
	failed bool
}

// NewDecoder starts at the beginning of a message.
func NewDecoder(message []byte) Decoder { return Decoder{rest: message} }

// Err reports whether any read failed. Bytes left over are no failure: U-Boot sends some.
func (d *Decoder) Err() error {
	if d.failed {
		return ErrMalformed
	}
	return nil
}

// Fail marks the message as malformed.
func (d *Decoder) Fail() { d.rest, d.failed = nil, true }

// Rest returns what has not been read.
func (d *Decoder) Rest() []byte { return d.rest }

// Fixed reads an opaque of a known size.
func (d *Decoder) Fixed(size int) []byte {
	if size > len(d.rest) || Padded(size) > len(d.rest) {
		d.Fail()
		return nil
	}
	data := d.rest[:size:size]
	d.rest = d.rest[Padded(size):]
	return data
}

// Uint32 reads an unsigned integer.
func (d *Decoder) Uint32() uint32 {
	if len(d.rest) < 4 {
		d.Fail()
		return 0
	}
	value := binary.BigEndian.Uint32(d.rest)
	d.rest = d.rest[4:]
	return value
}

// Uint64 reads an unsigned hyper integer.
func (d *Decoder) Uint64() uint64 { return uint64(d.Uint32())<<32 | uint64(d.Uint32()) }

// AtMost reads a length, or an enumeration that counts from zero.
func (d *Decoder) AtMost(limit uint32) uint32 {
	value := d.Uint32()
	if value > limit {
		d.Fail()
		return 0
	}
	return value
}

// Bool reads a boolean.
func (d *Decoder) Bool() bool { return d.AtMost(1) == 1 }

// Opaque reads a variable-length opaque of at most limit bytes.
func (d *Decoder) Opaque(limit int) []byte { return d.Fixed(int(d.AtMost(uint32(limit)))) }

// String reads a string of at most limit bytes.
func (d *Decoder) String(limit int) string { return string(d.Opaque(limit)) }

// Padded rounds a size up to XDR's unit of four bytes.
func Padded(size int) int { return (size + 3) &^ 3 }
