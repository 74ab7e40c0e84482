package container_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/test/appletest"
	"github.com/imgnfs/imgnfs/test/testenv"
)

const dmgChunk = 256 << 10

// dmgDisk has a hole of several chunks, and ends in a short chunk.
func dmgDisk() []byte {
	return slices.Concat(appletest.Text(1, 512+dmgChunk), make([]byte, 3*dmgChunk), appletest.Text(2, dmgChunk+1024))
}

func openDMG(t *testing.T, file []byte) (*container.Disk, string, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "image.dmg")
	testenv.Check(t, os.WriteFile(path, file, 0o644))
	d, err := container.Open(t.Context(), path, container.Options{})
	if err == nil {
		t.Cleanup(func() { _ = d.Close() })
	}
	return d, path, err
}

// No tool here makes a DMG, so other readers vouch for each one that is built.
func TestEveryKindOfDMGChunk(t *testing.T) {
	want := dmgDisk()
	judges := map[string]func(t *testing.T, path string) string{
		"7zz": func(t *testing.T, path string) string { return testenv.Run(t, "7zz", "x", "-tdmg", "-so", path) },
		"dmg2img": func(t *testing.T, path string) string {
			testenv.Run(t, "dmg2img", "-s", path, path+".img")
			return testenv.Run(t, "cat", path+".img")
		},
		"qemu-img": func(t *testing.T, path string) string {
			testenv.Run(t, "qemu-img", "convert", "-f", "dmg", "-O", "raw", path, path+".raw")
			return testenv.Run(t, "cat", path+".raw")
		},
	}
	for _, c := range []struct {
		codec, judges string
		resourceFork  bool
	}{
		{"raw", "7zz qemu-img", false}, {"zlib", "7zz qemu-img", false}, {"zlib", "7zz qemu-img", true},
		{"bzip2", "7zz dmg2img", false}, {"ADC", "7zz dmg2img", false}, {"LZFSE", "7zz", false}, {"xz", "7zz", false},
	} {
		t.Run(c.codec, func(t *testing.T) {
			d, path, err := openDMG(t, appletest.DMG{Codec: appletest.Codecs(t)[c.codec], ChunkSize: dmgChunk, ResourceFork: c.resourceFork}.Build(want))
			testenv.Check(t, err)
			got := bytes.Repeat([]byte{0xAA}, len(want)+1)
			if n, err := d.ReadAt(got, 0); !errors.Is(err, io.EOF) || !bytes.Equal(got[:n], want) || !slices.Equal(d.Formats, []container.Format{container.DMG}) {
				t.Fatalf("%v gave %d bytes, %v; want the disk's %d", d.Formats, n, err, len(want))
			}
			random := rand.New(rand.NewPCG(1, 1))
			for range 50 {
				off, length := random.IntN(len(want)-70_000), random.IntN(70_000)
				if _, err := d.ReadAt(got[:length], int64(off)); err != nil || !bytes.Equal(got[:length], want[off:off+length]) {
					t.Fatalf("%d bytes at %d differ: %v", length, off, err)
				}
			}
			if next := d.NextData(512 + dmgChunk); next != 512+4*dmgChunk {
				t.Errorf("the hole ends at %d", next)
			}
			if _, err := container.OpenWritable(path); !is[*container.ReadOnlyError](err) {
				t.Errorf("for writing: %v", err)
			}
			for judge := range strings.FieldsSeq(c.judges) {
				if judges[judge](t, path) != string(want) {
					t.Errorf("%s reads another disk", judge)
				}
			}
		})
	}
}

func TestADamagedDMGChunkFailsAlone(t *testing.T) {
	want := dmgDisk()
	file := appletest.DMG{Codec: appletest.Codecs(t)["zlib"], ChunkSize: dmgChunk}.Build(want)
	file[5000] ^= 1
	d, _, err := openDMG(t, file)
	testenv.Check(t, err)
	got := make([]byte, 1000)
	if _, err := d.ReadAt(got, 2000); !is[*container.DamagedError](err) {
		t.Errorf("the damaged chunk gave %v", err)
	}
	if _, err := d.ReadAt(got, 5*dmgChunk); err != nil || !bytes.Equal(got, want[5*dmgChunk:][:1000]) {
		t.Errorf("a sound chunk differs: %v", err)
	}
}

func TestDMGsThatAreRefused(t *testing.T) {
	build := func(kind uint32) []byte {
		return appletest.DMG{Codec: appletest.Codec{Type: kind, Compress: bytes.Clone}, ChunkSize: 512}.Build(appletest.Text(1, 2048))
	}
	segment := build(1)
	binary.BigEndian.PutUint32(segment[len(segment)-512+60:], 2)
	for want, file := range map[string][]byte{
		"several segments":          segment,
		"chunks of type 0x80000009": build(0x80000009),
		"no whole array of tables":  bytes.Replace(build(1), []byte("blkx"), []byte("blkX"), 1),
		"encrypted DMG":             append([]byte("encrcdsa\x00\x00\x00\x02"), make([]byte, 4096)...),
	} {
		if _, _, err := openDMG(t, file); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestACutOffDMGIsNoRawDisk(t *testing.T) {
	for _, codec := range []string{"zlib", "bzip2", "xz", "LZFSE"} {
		file := appletest.DMG{Codec: appletest.Codecs(t)[codec], ChunkSize: dmgChunk}.Build(dmgDisk())
		for _, size := range []int{len(file) / 2, len(file) - 1} {
			b := newBench(t)
			b.write("x", file[:size])
			if err := b.refusal("x"); !is[*container.DamagedError](err) {
				t.Errorf("%s, %d of %d bytes: got %v", codec, size, len(file), err)
			}
		}
	}
	_, _, err := openDMG(t, append([]byte("\x78\x01"), dmgDisk()...))
	testenv.Check(t, err)
}
