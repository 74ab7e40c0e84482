package appletest

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

// Codec is a kind of chunk.
type Codec struct {
	Type     uint32
	Compress func([]byte) []byte
}

// Codecs has every kind of chunk that holds data, by name. Two of them run a tool.
func Codecs(t testing.TB) map[string]Codec {
	tool := func(name string, args ...string) func([]byte) []byte {
		return func(data []byte) []byte { return []byte(testenv.RunWithInput(t, string(data), name, args...)) }
	}
	return map[string]Codec{
		"raw": {1, bytes.Clone}, "ADC": {0x80000004, ADC}, "zlib": {0x80000005, Zlib}, "bzip2": {0x80000006, tool("bzip2")},
		"LZFSE": {0x80000007, LZFSE}, "xz": {0x80000008, tool("xz", "-1", "--check=none")},
	}
}

// DMG says how to wrap a disk.
type DMG struct {
	Codec
	ChunkSize int
	// ResourceFork puts the tables where the oldest images have them, and leaves out the property list.
	ResourceFork bool
}

// Build makes two tables, as for the first sector and a partition. Chunks of zeros are not stored, and are of the
// two types for that in turn.
func (d DMG) Build(disk []byte) []byte {
	const zero, ignored, comment, last = 0, 2, 0x7FFFFFFE, 0xFFFFFFFF
	var file []byte
	var tables [][]byte
	for first, part := range [][]byte{disk[:512], disk[512:]} {
		var entries []byte
		sector := 0
		add := func(kind uint32, sectors int, packed []byte) {
			entries = append(entries, pack(be, kind, uint32(0), []uint64{uint64(sector), uint64(sectors), uint64(len(file)), uint64(len(packed))})...)
			file, sector = append(file, packed...), sector+sectors
		}
		add(comment, 0, nil)
		for chunk := range slices.Chunk(part, d.ChunkSize) {
			if bytes.Equal(chunk, zeros(len(chunk))) {
				add([]uint32{zero, ignored}[len(entries)/40%2], len(chunk)/512, nil)
			} else {
				add(d.Type, len(chunk)/512, d.Compress(chunk))
			}
		}
		add(last, 0, nil)
		tables = append(tables, pack(be, []byte("mish"), uint32(1), []uint64{uint64(first), uint64(sector), 0},
			[]uint32{uint32(d.ChunkSize/512 + 8), uint32(first)}, zeros(160), uint32(len(entries)/40), entries))
	}
	var fork, plist [2]uint64
	index, place := propertyList(tables), &plist
	if d.ResourceFork {
		index, place = resourceFork("blkx", tables...), &fork
	}
	*place = [2]uint64{uint64(len(file)), uint64(len(index))}
	return pack(be, file, index, []byte("koly"), []uint32{4, 512, 1}, []uint64{0, 0, uint64(len(file))}, fork, []uint32{1, 1},
		zeros(152), plist, zeros(256), uint32(1), uint64(len(disk)/512), zeros(12))
}

func propertyList(tables [][]byte) []byte {
	text := []byte(`<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "http://www.apple.com/DTDs/PropertyList-1.0.dtd">
<plist version="1.0">
<dict>
	<key>resource-fork</key>
	<dict>
`)
	for _, resource := range []struct {
		kind string
		data [][]byte
	}{{"blkx", tables}, {"plst", [][]byte{zeros(300)}}} {
		text = fmt.Appendf(text, "\t\t<key>%s</key>\n\t\t<array>\n", resource.kind)
		for id, data := range resource.data {
			lines := bytes.Join(slices.Collect(slices.Chunk(base64.StdEncoding.AppendEncode(nil, data), 52)), []byte("\n\t\t\t\t"))
			text = fmt.Appendf(text, "\t\t\t<dict>\n\t\t\t\t<key>Data</key>\n\t\t\t\t<data>\n\t\t\t\t%s\n\t\t\t\t</data>\n"+
				"\t\t\t\t<key>ID</key>\n\t\t\t\t<string>%d</string>\n\t\t\t\t<key>Name</key>\n\t\t\t\t<string>Größe (Apple_HFS : %[2]d)</string>\n\t\t\t</dict>\n", lines, id)
		}
		text = append(text, "\t\t</array>\n"...)
	}
	return append(text, "\t</dict>\n</dict>\n</plist>\n"...)
}

// resourceFork holds resources of one type.
func resourceFork(kind string, resources ...[]byte) []byte {
	var data, references []byte
	for i, resource := range resources {
		references = pack(be, references, []uint16{uint16(i + 1), 0xFFFF}, []uint32{uint32(len(data)), 0})
		data = pack(be, data, uint32(len(resource)), resource)
	}
	mapSize := 38 + len(references)
	header := pack(be, []uint32{256, uint32(256 + len(data)), uint32(len(data)), uint32(mapSize)})
	return pack(be, padded(header, 256), data, header, zeros(8), []uint16{28, uint16(mapSize), 0}, []byte(kind),
		[]uint16{uint16(len(resources) - 1), 10}, references)
}
