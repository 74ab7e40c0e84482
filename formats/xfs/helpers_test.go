package xfs_test

import (
	"encoding/binary"
	"hash/crc32"
	"os"
	"path/filepath"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

var be = binary.BigEndian

func copyOf(t testing.TB, image string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "copy.img")
	testenv.Run(t, "cp", "--sparse=always", image, path)
	return path
}

func bytesAt(t testing.TB, image string, off int64, size int) []byte {
	t.Helper()
	file, err := os.Open(image)
	testenv.Check(t, err)
	defer file.Close()
	data := make([]byte, size)
	_, err = file.ReadAt(data, off)
	testenv.Check(t, err)
	return data
}

// seal gives a structure its checksum.
func seal(data []byte, at int) {
	clear(data[at:][:4])
	binary.LittleEndian.PutUint32(data[at:], crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli)))
}

const (
	needsRepair    = 1 << 4
	exchangeRange  = 1 << 6
	parentPointers = 1 << 7

	incompatAt, superblockChecksumAt = 216, 224
)

// turnOn sets incompatible features in the first superblock of a volume with sectors of 512 bytes.
func turnOn(t testing.TB, image string, features uint32) {
	t.Helper()
	super := bytesAt(t, image, 0, 512)
	be.PutUint32(super[incompatAt:], be.Uint32(super[incompatAt:])|features)
	seal(super, superblockChecksumAt)
	testimage.Patch(t, image, 0, super)
}
