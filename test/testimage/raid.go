package testimage

import (
	"encoding/binary"
	"testing"
)

// mdadm makes arrays only through the kernel's driver, so these superblocks are written here, for blkid to
// vouch for.

const mdMagic = 0xa92b4efc

// MD describes a member of a Linux RAID array of two disks.
type MD struct {
	// Version is "0.90", "1.0" or "1.2".
	Version string
	Level   uint32
	// Start and Size place the member in its image, in bytes. The contents of 1.2 start one MiB in.
	Start, Size int64
}

// Write puts the member's superblock into an image.
func (md MD) Write(t testing.TB, path string) {
	t.Helper()
	le := binary.LittleEndian
	super := make([]byte, 4096)
	le.PutUint32(super, mdMagic)
	if md.Version == "0.90" {
		at := md.Size&^0xffff - 0x10000
		for word, value := range map[int]uint32{2: 90, 5: 1, 7: md.Level, 8: uint32(at >> 10), 9: 2, 10: 2} {
			le.PutUint32(super[4*word:], value)
		}
		le.PutUint32(super[152:], mdChecksum(super))
		Patch(t, path, md.Start+at, super)
		return
	}
	at, data := md.Size&^0xfff-0x2000, int64(0)
	if md.Version == "1.2" {
		at, data = 0x1000, MiB
	}
	copy(super[16:], "a set's identity")
	for offset, value := range map[int]uint32{4: 1, 72: md.Level, 92: 2, 128: uint32(data >> 9), 144: uint32(at >> 9)} {
		le.PutUint32(super[offset:], value)
	}
	le.PutUint32(super[216:], mdChecksum(super))
	Patch(t, path, md.Start+at, super[:512])
}

func mdChecksum(super []byte) uint32 {
	var sum uint64
	for ; len(super) > 0; super = super[4:] {
		sum += uint64(binary.LittleEndian.Uint32(super))
	}
	return uint32(sum + sum>>32)
}
