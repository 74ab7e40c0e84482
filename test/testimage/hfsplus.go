package testimage

import (
	"bytes"
	"encoding/binary"
	"os"
	"path/filepath"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// HFSPlus makes an image of the tree, by cutting the HFS+ partition out of a hybrid disc of xorriso's. Linux has no
// other formatter. Hard links become copies.
func HFSPlus(t testing.TB, tree volumetest.Tree) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "disk.img")
	testenv.Run(t, "xorriso", "-outdev", path, "-hfsplus", "on", "-volid", "SAMPLE", "-padding", "0", "-map", WriteTree(t, tree), "/")
	disc, err := os.ReadFile(path)
	testenv.Check(t, err)
	// An entry of the Apple partition map has its start at byte 8, and its type at 48.
	entry := disc[bytes.Index(disc, []byte("Apple_HFS\x00"))-48:]
	start := int(binary.BigEndian.Uint32(entry[8:])) * int(binary.BigEndian.Uint16(disc[2:]))
	size := int(binary.BigEndian.Uint32(entry[12:])) * int(binary.BigEndian.Uint16(disc[2:]))
	testenv.Check(t, os.WriteFile(path, disc[start:start+size], 0o644))
	return path
}
