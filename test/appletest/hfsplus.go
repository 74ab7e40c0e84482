package appletest

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"strings"
	"unicode/utf16"
)

// Root is the id of the root folder, and Date is every date of a volume: 2021-03-04 05:06:08 UTC.
const (
	Root        = 2
	Date uint32 = 3_697_679_168
)

// Item is a file or a folder, as its catalog record has it.
type Item struct {
	Parent uint32
	Name   string
	// Mode includes the type. Zero means a file of Mac OS 9.
	Mode       uint16
	Flags      uint16
	OwnerFlags uint8
	Special    uint32
	// FinderType is a type and a creator.
	FinderType      string
	Data, Resources []byte
	Attributes      map[string][]byte
}

func (it Item) isFolder() bool { return it.Mode>>12 == 4 }

// HFSPlus is a volume to be built, by TN1150.
type HFSPlus struct {
	BlockSize int
	// CaseSensitive makes it HFSX.
	CaseSensitive bool
	// Fragmented leaves a gap after every third block of each file, and of the catalog.
	Fragmented bool
	// FreeBlocks is room for another writer. It is a multiple of eight.
	FreeBlocks int
	// Order replaces the catalog's order of names, which is otherwise right only for ASCII.
	Order func(a, b string) int
	// Items have the ids from 16 up.
	Items []Item

	image    []byte
	overflow []treeRecord
}

// Add returns the item's id.
func (h *HFSPlus) Add(it Item) uint32 {
	h.Items = append(h.Items, it)
	return uint32(15 + len(h.Items))
}

func unistr(name string) []byte {
	units := utf16.Encode([]rune(name))
	return pack(be, uint16(len(units)), units)
}

// store returns the fork's data, and notes the extents beyond eight.
func (h *HFSPlus) store(id uint32, forkType uint8, data []byte, fragmented bool) []byte {
	var extents []byte
	run := max(1, len(data))
	if fragmented {
		run = 3 * h.BlockSize
	}
	for piece := range slices.Chunk(padded(data, h.BlockSize), len(padded(zeros(run), h.BlockSize))) {
		extents = pack(be, extents, uint32(len(h.image)/h.BlockSize), uint32(len(piece)/h.BlockSize))
		if h.image = append(h.image, piece...); fragmented {
			h.image = append(h.image, bytes.Repeat([]byte{0xEE}, h.BlockSize)...)
		}
	}
	extents = padded(extents, 64)
	for at := 64; at < len(extents); at += 64 {
		h.overflow = append(h.overflow, treeRecord{key: pack(be, forkType, uint8(0), id, uint32(at/8*3)), value: extents[at : at+64]})
	}
	return pack(be, uint64(len(data)), uint32(0), uint32((len(data)+h.BlockSize-1)/h.BlockSize), append(extents, zeros(64)...)[:64])
}

func (h *HFSPlus) records(id uint32, it Item, valence uint32) []treeRecord {
	kind, flags := uint16(1), it.Flags
	if !it.isFolder() {
		kind, flags, valence = 2, flags|2, 0
	}
	if len(it.Attributes) > 0 {
		flags |= 4
	}
	value := pack(be, kind, flags, valence, id, []uint32{Date, Date, Date, Date, 0, 501, 20}, uint8(0), it.OwnerFlags, it.Mode, it.Special,
		append([]byte(it.FinderType), zeros(40)...)[:40])
	if !it.isFolder() {
		value = slices.Concat(value, h.store(id, 0, it.Data, h.Fragmented), h.store(id, 0xFF, it.Resources, h.Fragmented))
	}
	key := pack(be, it.Parent, unistr(it.Name))
	return []treeRecord{{key, value, it.Name}, {key: pack(be, id, uint16(0)), value: pack(be, kind+2, uint16(0), key)}}
}

func (h *HFSPlus) compareNames(a, b string) int {
	fold := func(name string) string { return strings.ToLower(strings.ReplaceAll(name, "\x00", "\uFFFF")) }
	switch {
	case h.Order != nil && a != "" && b != "":
		return h.Order(a, b)
	case h.CaseSensitive:
		return strings.Compare(a, b)
	}
	return strings.Compare(fold(a), fold(b))
}

// Build returns the image. The gaps between fragments count as used.
func (h *HFSPlus) Build() []byte {
	h.image, h.overflow = padded(zeros(1536), h.BlockSize), nil
	valence, folders := map[uint32]uint32{}, uint32(0)
	for _, it := range h.Items {
		if valence[it.Parent]++; it.isFolder() {
			folders++
		}
	}
	catalog := h.records(Root, Item{Parent: 1, Name: "Built", Mode: 0o40755}, valence[Root])
	var attributes []treeRecord
	for i, it := range h.Items {
		id := uint32(16 + i)
		catalog = append(catalog, h.records(id, it, valence[id])...)
		for _, name := range slices.Sorted(maps.Keys(it.Attributes)) {
			value := it.Attributes[name]
			attributes = append(attributes, treeRecord{
				key: pack(be, uint16(0), id, uint32(0), unistr(name)), value: padded(pack(be, []uint32{0x10, 0, 0, uint32(len(value))}, value), 2),
			})
		}
	}
	slices.SortFunc(catalog, func(a, b treeRecord) int {
		return cmp.Or(bytes.Compare(a.key[:4], b.key[:4]), h.compareNames(a.name, b.name))
	})
	signature, compareType := "H+\x00\x04", uint8(0xCF)
	if h.CaseSensitive {
		signature, compareType = "HX\x00\x05", 0xBC
	}
	catalogFork := h.store(4, 0, buildTree(catalog, 4096, 516, compareType), h.Fragmented)
	attributesFork := h.store(8, 0, buildTree(attributes, 8192, 266, 0), false)
	slices.SortStableFunc(h.overflow, func(a, b treeRecord) int { return bytes.Compare(a.key[2:6], b.key[2:6]) })
	extentsFork := h.store(3, 0, buildTree(h.overflow, 512, 10, 0), false)
	h.image = padded(h.image, 8*h.BlockSize)
	bitmap := slices.Concat(bytes.Repeat([]byte{0xFF}, len(h.image)/h.BlockSize/8), zeros(h.FreeBlocks/8), bytes.Repeat([]byte{0xFF}, h.BlockSize))
	h.image = append(h.image, zeros(h.FreeBlocks*h.BlockSize)...)
	bitmapFork := h.store(6, 0, padded(bitmap, h.BlockSize), false)
	h.image = append(h.image, padded(zeros(1024), h.BlockSize)...)

	header := pack(be, []byte(signature), uint32(0x100), []byte("10.0"), []uint32{
		0, Date, Date, 0, Date, uint32(len(h.Items)) - folders, folders, uint32(h.BlockSize), uint32(len(h.image) / h.BlockSize),
		uint32(h.FreeBlocks), 0, 65536, 65536, uint32(16 + len(h.Items)), 1, 0, 1,
	}, zeros(24), []byte("volumeid"), bitmapFork, extentsFork, catalogFork, attributesFork)
	copy(h.image[1024:], header)
	copy(h.image[len(h.image)-1024:], header)
	return h.image
}

// Wrap puts a volume into the master directory block of HFS, and returns where it starts.
func Wrap(volume []byte) (image []byte, start int) {
	const blockSize, firstSector, firstBlock = 1536, 5, 3
	start = firstSector*512 + firstBlock*blockSize
	blocks := uint16((len(volume) + blockSize - 1) / blockSize)
	header := pack(be, zeros(1024), []byte("BD"), zeros(16), firstBlock+blocks, uint32(blockSize), zeros(4), uint16(firstSector), zeros(94),
		[]byte("H+"), uint16(firstBlock), blocks)
	return slices.Concat(padded(header, start), padded(volume, blockSize), zeros(1024)), start
}

// Compressed makes a file of a decmpfs type. With no compress, or where that gains nothing, a chunk is stored.
func Compressed(name string, kind uint32, data []byte, compress func([]byte) []byte) Item {
	marker := map[uint32]byte{3: 0xFF, 4: 0xFF, 7: 0x06, 8: 0x06, 9: 0xCC, 10: 0xCC, 11: 0xFF, 12: 0xFF}[kind]
	packChunk := func(chunk []byte) []byte {
		if compress != nil {
			if packed := compress(chunk); len(packed) <= len(chunk) {
				return packed
			}
		}
		return append([]byte{marker}, chunk...)
	}
	it := Item{Parent: Root, Name: name, Mode: 0o100644, OwnerFlags: 0x20}
	header := pack(le, []byte("fpmc"), kind, uint64(len(data)))
	count := (len(data) + 0xFFFF) >> 16
	var table, chunks []byte
	switch {
	case kind%2 == 1:
		header = append(header, packChunk(data)...)
	case kind == 4:
		for chunk := range slices.Chunk(data, 1<<16) {
			packed := packChunk(chunk)
			table, chunks = pack(le, table, uint32(4+8*count+len(chunks)), uint32(len(packed))), append(chunks, packed...)
		}
		it.Resources = resourceFork("cmpf", pack(le, uint32(count), table, chunks))
	default:
		for chunk := range slices.Chunk(data, 1<<16) {
			table, chunks = pack(le, table, uint32(4+4*count+len(chunks))), append(chunks, packChunk(chunk)...)
		}
		it.Resources = pack(le, table, uint32(4+4*count+len(chunks)), chunks)
	}
	it.Attributes = map[string][]byte{"com.apple.FinderNote": []byte("before"), "com.apple.decmpfs": header, "user.after": {1}}
	return it
}
