package xdr

import (
	"encoding/binary"
	"slices"
)

// Encoder appends to a message. The zero value is an empty message.
type Encoder struct {
	message []byte
}

// NewEncoder continues a message in its own storage.
func NewEncoder(message []byte) Encoder { return Encoder{message} }

// Bytes returns the message so far.
func (e *Encoder) Bytes() []byte { return e.message }

// Len is the length of the message so far.
func (e *Encoder) Len() int { return len(e.message) }

// Truncate takes back everything after the first size bytes.
func (e *Encoder) Truncate(size int) { e.message = e.message[:size] }

// Uint32 appends unsigned integers.
func (e *Encoder) Uint32(values ...uint32) {
	message := e.message
	for _, value := range values {
		message = binary.BigEndian.AppendUint32(message, value)
	}
	e.message = message
}

// Uint64 appends unsigned hyper integers.
func (e *Encoder) Uint64(values ...uint64) {
	message := e.message
	for _, value := range values {
		message = binary.BigEndian.AppendUint64(message, value)
	}
	e.message = message
}

// Bool appends a boolean.
func (e *Encoder) Bool(value bool) {
	if value {
		e.Uint32(1)
	} else {
		e.Uint32(0)
	}
}

// Fixed appends an opaque of a known size.
func (e *Encoder) Fixed(data []byte) {
	e.message = append(e.message, data...)
	e.pad()
}

// Opaque appends a variable-length opaque.
func (e *Encoder) Opaque(data []byte) {
	e.Uint32(uint32(len(data)))
	e.Fixed(data)
}

// String appends a string.
func (e *Encoder) String(text string) {
	e.Uint32(uint32(len(text)))
	e.message = append(e.message, text...)
	e.pad()
}

// Ahead returns storage that lies skip bytes past the end of the message. It lets a caller read
// data into its final place first, append the skip bytes that describe it, and then [Encoder.Adopt] it.
func (e *Encoder) Ahead(skip, size int) []byte {
	e.message = slices.Grow(e.message, skip+Padded(size))
	start := len(e.message) + skip
	return e.message[start : start+size]
}

// Adopt appends the next size bytes of storage as they are, as an opaque of a known size.
func (e *Encoder) Adopt(size int) {
	e.message = e.message[:len(e.message)+size]
	e.pad()
}

func (e *Encoder) pad() {
	for len(e.message)%4 != 0 {
		e.message = append(e.message, 0)
	}
}
