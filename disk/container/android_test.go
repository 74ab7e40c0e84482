package container_test

import (
	"bytes"
	"hash/crc32"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

// androidSparse has every kind of chunk, and ends with a checksum.
func androidSparse(headerSize, chunkHeaderSize int) (file, disk []byte) {
	const block = 1024
	var chunks []byte
	add := func(kind uint16, payload, expanded []byte) {
		chunks = fields(le, chunks, kind, uint16(0), uint32(len(expanded)/block), uint32(chunkHeaderSize+len(payload)), make([]byte, chunkHeaderSize-12), payload)
		disk = append(disk, expanded...)
	}
	noise := testimage.Noise("android", 2*block)
	add(0xCAC3, nil, make([]byte, 70*block))
	add(0xCAC1, noise, noise)
	add(0xCAC4, fields(le, crc32.ChecksumIEEE(disk)), nil)
	add(0xCAC2, []byte("fill"), bytes.Repeat([]byte("fill"), 33*block/4))
	add(0xCAC2, make([]byte, 4), make([]byte, 5*block))
	add(0xCAC4, fields(le, crc32.ChecksumIEEE(disk)), nil)
	return fields(le, uint32(0xED26FF3A), uint32(1), uint16(headerSize), uint16(chunkHeaderSize), uint32(block), uint32(len(disk)/block), uint32(6),
		make([]byte, headerSize-24), chunks), disk
}

func TestAndroidSparseImages(t *testing.T) {
	b := newBench(t)
	testenv.Tool(t, "img2simg")
	testenv.Tool(t, "simg2img")
	b.write("even", padded(b.raw, 4096))
	b.sh("img2simg even x")
	b.expect("x", b.read("even"))

	// Samsung's headers are longer.
	long, want := androidSparse(32, 16)
	b.write("long", long)
	b.expect("long", want)
	file, _ := androidSparse(28, 12)
	b.write("x", file)
	b.expect("x", want)
	if b.sh("simg2img x by-tool"); !bytes.Equal(b.read("by-tool"), want) {
		t.Error("simg2img reads another disk")
	}
	if next := b.open("x").NextData(0); next != 70<<10 {
		t.Errorf("data starts at %d", next)
	}

	asLibsparseWrites := crc32.ChecksumIEEE(slices.Concat(want[70<<10:73<<10], make([]byte, 1024)))
	b.write("y", patched(file, len(file)-4, asLibsparseWrites))
	b.expect("y", want)
	for _, damaged := range [][]byte{patched(file, 100, "flip"), patched(file, len(file)-4, "flip"), patched(file, 16, uint32(500)), file[:1000]} {
		b.expectDamage(damaged)
	}
	b.write("y", patched(file, 20, uint32(1<<20+1)))
	b.expectReason("y", "more than 1048576 chunks")
}
