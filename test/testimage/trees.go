package testimage

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"time"

	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// Stamp is the modification time of the sample trees. Its seconds are even, so FAT can store it.
var Stamp = time.Date(2021, time.March, 4, 5, 6, 8, 0, time.UTC)

// Noise returns bytes that depend only on the seed.
func Noise(seed string, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(seed))).Read(data)
	return data
}

// Node describes a node of the current user's.
func Node(path string, kind volume.Type, mode volume.Mode) volumetest.File {
	return volumetest.File{
		Path: path, Type: kind, Mode: mode, Modified: Stamp,
		UID: volume.UID(os.Geteuid()), GID: volume.GID(os.Getegid()),
	}
}

// Dir describes a directory.
func Dir(path string) volumetest.File { return Node(path, volume.Directory, 0o755) }

// File describes a regular file that holds Noise(path, size).
func File(path string, size int) volumetest.File {
	f := Node(path, volume.Regular, 0o644)
	f.Size, f.Chunks = int64(size), []volumetest.Chunk{{Data: Noise(path, size)}}
	return f
}

// Symlink describes a symbolic link.
func Symlink(path, target string) volumetest.File {
	f := Node(path, volume.Symlink, 0o777)
	f.Target = target
	return f
}

// PortableTree is a sample of about 600 KiB that every format can store.
func PortableTree() volumetest.Tree {
	tree := volumetest.Tree{
		File("empty", 0),
		File("readme", 1),
		File("UPPER.TXT", 511),
		File("MiXed.c", 4096),
		File(".hidden", 4097),
		File("a.b.c.d", 30),
		File("with space & more.txt", 100),
		File("grüße aus Köln.txt", 200),
		File("写真.jpg", 300),
		File(strings.Repeat("n", 255), 10),
		Dir("boot"),
		File("boot/kernel.img", 400_001),
		Dir("boot/overlays"),
		Dir("boot/overlays/deep"),
		File("boot/overlays/deep/leaf.dtbo", 70_000),
		Dir("vacant"),
		Dir("many"),
	}
	for i := range 150 {
		tree = append(tree, File(fmt.Sprintf("many/Holiday photo %03d.jpeg", i), i%3*20))
	}
	return tree
}

// UnixTree adds to [PortableTree] what only a Unix format can store. Devices and other users' files
// are in it only for root, who alone can make them on the host.
func UnixTree() volumetest.Tree {
	sparse := Node("sparse", volume.Regular, 0o644)
	sparse.Size = 3<<20 + 5
	sparse.Chunks = []volumetest.Chunk{{Offset: 70_000, Data: []byte{1}}, {Offset: sparse.Size - 5000, Data: Noise("tail", 5000)}}
	secret, program := File("secret", 20), File("program", 20)
	secret.Mode, program.Mode = 0o600, 0o6711

	tree := append(PortableTree(),
		sparse, secret, program,
		Node("tmp", volume.Directory, 0o1777),
		Node("pipe", volume.FIFO, 0o640),
		volumetest.File{Path: "boot/hard link", LinkOf: "MiXed.c"},
		Symlink("vmlinuz", "boot/kernel.img"),
		Symlink("dtbs", "boot/overlays"),
		Symlink("boot/up", ".."),
		Symlink("link59", strings.Repeat("t", 59)),
		Symlink("link60", strings.Repeat("t", 60)),
		Symlink("link1000", strings.Repeat("long/", 200)),
	)
	if os.Geteuid() != 0 {
		return tree
	}
	tty, wide, foreign := Node("tty", volume.CharDevice, 0o620), Node("nvme", volume.BlockDevice, 0o660), File("foreign", 20)
	tty.Device, wide.Device = volume.Device{Major: 4, Minor: 64}, volume.Device{Major: 259, Minor: 70_000}
	foreign.UID, foreign.GID, foreign.Mode = 70_000, 80_000, 0o640
	return append(tree, tty, wide, foreign)
}
