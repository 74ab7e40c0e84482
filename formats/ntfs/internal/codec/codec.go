// Package codec decompresses what NTFS stores: LZNT1, and the XPRESS and LZX of the Windows Overlay Filter.
//
// Each function fills a buffer of the caller's, allocates nothing that its input chooses, and takes time in
// proportion to the two lengths.
package codec

import (
	"encoding/binary"
	"errors"
)

var le = binary.LittleEndian

var (
	errShort = errors.New("the compressed data ends early")
	errLong  = errors.New("the compressed data stands for too many bytes")
	errMatch = errors.New("a match reaches outside the data")
	errCode  = errors.New("a Huffman code is invalid")
	errBlock = errors.New("a block's header is invalid")
)

// copyMatch repeats at out[at:] the bytes that are distance before it, and reports whether they fit.
func copyMatch(out []byte, at, distance, length int) bool {
	if distance <= 0 || distance > at || length > len(out)-at {
		return false
	}
	for from, end := at-distance, at+length; at < end; {
		at += copy(out[at:end], out[from:at])
	}
	return true
}
