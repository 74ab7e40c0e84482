// Package simg reads Android's sparse images.
package simg

import (
	"encoding/binary"
	"sort"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/blockmap"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// Driver reads Android sparse images in place.
var Driver = driver.Driver{Signatures: []driver.Signature{{0: "\x3a\xff\x26\xed"}}, Extensions: []string{".simg"}, Open: open}

// header follows libsparse's sparse_format.h. Numbers are little-endian.
type header struct {
	Magic                               uint32
	MajorVersion, MinorVersion          uint16
	FileHeaderSize, ChunkHeaderSize     uint16
	BlockSize, TotalBlocks, TotalChunks uint32
	// ImageChecksum is neither written nor read by libsparse.
	ImageChecksum uint32
}

type chunkHeader struct {
	Type              chunkType
	_                 uint16
	Blocks, TotalSize uint32
}

type chunkType uint16

const (
	chunkRaw chunkType = 0xCAC1 + iota
	chunkFill
	chunkDontCare
	chunkCRC32
)

const maxChunks = 1 << 20

// chunk covers the disk from the previous one's end to its own.
type chunk struct {
	end int64
	// offset is where a raw chunk's data is in the file.
	offset int64
	// value is a fill chunk's pattern, or a checksum.
	value [4]byte
	kind  chunkType
}

type image struct {
	file      driver.File
	blockSize int64
	chunks    []chunk
}

func open(file driver.File) (disk.Device, error) {
	var h header
	if err := file.ReadStruct(&h, binary.LittleEndian, 0); err != nil {
		return nil, err
	}
	switch {
	case h.MajorVersion != 1:
		return nil, driver.Unsupported("version %d", h.MajorVersion)
	case h.TotalChunks > maxChunks:
		return nil, driver.Unsupported("more than %d chunks", maxChunks)
	case int(h.FileHeaderSize) < binary.Size(h) || int(h.ChunkHeaderSize) < binary.Size(chunkHeader{}):
		return nil, driver.Damaged("headers of %d and %d bytes", h.FileHeaderSize, h.ChunkHeaderSize)
	case h.BlockSize == 0 || h.BlockSize%4 != 0:
		return nil, driver.Damaged("blocks of %d bytes", h.BlockSize)
	}
	if err := blockmap.CheckSize(uint64(h.TotalBlocks), uint64(h.BlockSize)); err != nil {
		return nil, err
	}
	m := &image{file: file, blockSize: int64(h.BlockSize)}
	if err := m.readChunks(h); err != nil {
		return nil, err
	}
	return &blockmap.Disk{Length: int64(h.TotalBlocks) * m.blockSize, Locate: m.locate}, m.verify()
}

func (m *image) readChunks(h header) error {
	at, blocks := int64(h.FileHeaderSize), int64(0)
	for range h.TotalChunks {
		var ch chunkHeader
		if err := m.file.ReadStruct(&ch, binary.LittleEndian, at); err != nil {
			return err
		}
		if blocks += int64(ch.Blocks); blocks > int64(h.TotalBlocks) {
			break
		}
		c := chunk{end: blocks * m.blockSize, offset: at + int64(h.ChunkHeaderSize), kind: ch.Type}
		switch payload := int64(ch.TotalSize) - int64(h.ChunkHeaderSize); {
		case ch.Type == chunkRaw && payload == int64(ch.Blocks)*m.blockSize, ch.Type == chunkDontCare && payload == 0:
		case payload == int64(len(c.value)) && (ch.Type == chunkFill || ch.Type == chunkCRC32 && ch.Blocks == 0):
			if err := m.file.ReadFull(c.value[:], c.offset); err != nil {
				return err
			}
		default:
			return driver.Damaged("a chunk of type %#x and %d bytes at %d", ch.Type, ch.TotalSize, at)
		}
		m.chunks, at = append(m.chunks, c), at+int64(ch.TotalSize)
	}
	if blocks != int64(h.TotalBlocks) {
		return driver.Damaged("its chunks have %d blocks, and its header %d", blocks, h.TotalBlocks)
	}
	return m.file.ReadFull(nil, at)
}

func (m *image) start(index int) int64 {
	if index == 0 {
		return 0
	}
	return m.chunks[index-1].end
}

func (m *image) locate(off int64) (blockmap.Run, error) {
	i := sort.Search(len(m.chunks), func(i int) bool { return m.chunks[i].end > off })
	c := &m.chunks[i]
	run := blockmap.Run{Kind: blockmap.Zero, Length: c.end - off}
	if c.kind == chunkRaw {
		run.Kind, run.File, run.Offset = blockmap.Stored, &m.file, c.offset+off-m.start(i)
	} else if c.value != [4]byte{} {
		run.Kind, run.Pattern = blockmap.Filled, c.value
	}
	return run, nil
}
