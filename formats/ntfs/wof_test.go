package ntfs_test

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/ntfs"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

const (
	wofTag = 0x80000017
	lzx    = 1
	// python is the system's, which has Debian's modules.
	python = "/usr/bin/python3"
	// wimlibLZX decompresses one chunk of a given size.
	wimlibLZX = `from ctypes import *
import sys
wim, state, chunk, out = CDLL("libwim.so.15"), c_void_p(), sys.stdin.buffer.read(), create_string_buffer(int(sys.argv[1]))
assert wim.wimlib_create_decompressor(2, c_size_t(32768), byref(state)) == 0
assert wim.wimlib_decompress(chunk, c_size_t(len(chunk)), out, c_size_t(len(out)), state) == 0
sys.stdout.buffer.write(out.raw)`
)

// wimOptions are in the order of WOF's algorithms.
var wimOptions = []string{"xpress --chunk-size=4096", "lzx --chunk-size=32768", "xpress --chunk-size=8192", "xpress --chunk-size=16384"}

// compact has wimlib compress data. A resource in its archive is laid out as WOF's stream is.
func compact(t testing.TB, algorithm int, data []byte) []byte {
	t.Helper()
	dir, archive := t.TempDir(), t.TempDir()+"/a.wim"
	testenv.Check(t, os.WriteFile(dir+"/file", data, 0o644))
	testenv.Run(t, "wimlib-imagex", append([]string{"capture", dir, archive}, strings.Fields("--compress="+wimOptions[algorithm])...)...)
	pattern := fmt.Sprintf(`Uncompressed size\s+= %d bytes\s+Compressed size\s+= (\d+) bytes\s+Offset in WIM\s+= (\d+)`, len(data))
	place := regexp.MustCompile(pattern).FindStringSubmatch(testenv.Run(t, "wimlib-imagex", "info", "--blobs", archive))
	if place == nil {
		t.Fatal("wimlib lists no such resource")
	}
	size, _ := strconv.Atoi(place[1])
	off, _ := strconv.Atoi(place[2])
	return load(t, archive)[off:][:size]
}

// putWOF makes a compacted file in a mount that has the option streams_interface=windows.
func putWOF(t testing.TB, path string, algorithm int, size int64, stream []byte) {
	t.Helper()
	testenv.Check(t, os.WriteFile(path, nil, 0o644))
	testenv.Check(t, os.Truncate(path, size))
	testenv.Check(t, os.WriteFile(path+":WofCompressedData", stream, 0o644))
	testenv.Check(t, os.Chtimes(path, testimage.Stamp, testimage.Stamp))
	setReparsePoint(t, path, wofTag, words(1, 2, 1, uint32(algorithm)))
}

// confirm has libfsntfs read some files, since the tests lay them out themselves.
func confirm(t *testing.T, image string, tree volumetest.Tree) {
	t.Run("libfsntfs agrees", func(t *testing.T) {
		if testenv.Command(t, python, "-c", "import pyfsntfs").Run() != nil {
			testenv.Missing(t, "python3-libfsntfs")
		}
		const script = `import hashlib, pyfsntfs, sys
v = pyfsntfs.open(sys.argv[1])
print(hashlib.sha256(v.get_file_entry_by_path("\\" + sys.argv[2]).read()).hexdigest())`
		for _, f := range tree {
			got, err := testenv.Command(t, python, "-c", script, image, f.Path).CombinedOutput()
			if string(got) != fmt.Sprintf("%x\n", sha256.Sum256(f.Content(0, f.Size))) {
				t.Errorf("%s: it reads other bytes: %s, %v", f.Path, got, err)
			}
		}
	})
}

func TestWOF(t *testing.T) {
	t.Parallel()
	contents := map[string][]byte{
		"resident": bytes.Repeat([]byte("ab"), 1500),
		"even":     prose(65536),
		// Its chunks of noise are stored, the short last one too.
		"mixed": slices.Concat(prose(300_000), testimage.Noise("", 70_000), make([]byte, 70_000), prose(18_752), testimage.Noise("", 777)),
	}
	image := testimage.NTFS(t, 8*mib, nil)
	var tree volumetest.Tree
	testimage.MountNTFS(t, image, "streams_interface=windows", func(dir string) {
		for algorithm := range wimOptions {
			for name, data := range contents {
				f := fileOf(fmt.Sprint(name, algorithm), data)
				putWOF(t, dir+"/"+f.Path, algorithm, f.Size, compact(t, algorithm, data))
				tree = append(tree, f)
			}
		}
		// wimlib writes no uncompressed block of LZX. This one has 101 bytes, and so a byte of padding.
		plain, rest := bytes.Repeat([]byte("p"), 101), bytes.Repeat([]byte("text "), 900)
		header := uint32(3<<29 | 101<<12)
		chunk := slices.Concat(words(header>>16|header<<16, 1, 1, 1), plain, []byte{0}, compact(t, lzx, rest))
		putWOF(t, dir+"/blocks", lzx, 101+4500, chunk)
		if testenv.RunWithInput(t, string(chunk), python, "-c", wimlibLZX, "4601") != string(plain)+string(rest) {
			t.Error("wimlib reads other bytes")
		}
		tree = append(tree, fileOf("blocks", append(plain, rest...)))
	})
	conform(t, image, tree)
	// Its LZX of 2020 misreads some of wimlib's chunks, and has no uncompressed blocks.
	confirm(t, image, slices.DeleteFunc(slices.Clone(tree), func(f volumetest.File) bool { return f.Path == "mixed1" || f.Path == "blocks" }))
	if attr := volumetest.Find(t, open(t, image), "even1"); attr.Used == 0 || attr.Used >= attr.Size {
		t.Errorf("%d bytes are used", attr.Used)
	}
}

func TestWOFInsideLZNT1(t *testing.T) {
	t.Parallel()
	image := compressedImage(t, nil)
	// The stream must be too large to be resident.
	data := prose(30_000)
	testimage.MountNTFS(t, image, "compression,streams_interface=windows", func(dir string) {
		putWOF(t, dir+"/twice", lzx, 30_000, compact(t, lzx, data))
	})
	// With a cache that keeps nothing, the chunk must not wait for the unit that starts at the same place.
	volumetest.Run(t, func(t testing.TB) volume.Volume {
		v, err := ntfs.Open(testimage.Region(t, image, disk.NewCache(0)), ntfs.Options{})
		testenv.Check(t, err)
		return v
	}, volumetest.Tree{fileOf("twice", data)})
}

func TestWOFsTableIsWiderFrom4GiB(t *testing.T) {
	t.Parallel()
	const chunks = 1 << 32 / 32768
	zeros, tail := compact(t, lzx, make([]byte, 32768)), prose(5000)
	var stream []byte
	for i := range chunks {
		stream = le.AppendUint64(stream, uint64((i+1)*len(zeros)))
	}
	stream = slices.Concat(stream, bytes.Repeat(zeros, chunks), compact(t, lzx, tail))
	huge := fileOf("huge", tail)
	huge.Size, huge.Chunks[0].Offset = 1<<32+5000, 1<<32
	image := testimage.NTFS(t, 32*mib, nil)
	testimage.MountNTFS(t, image, "streams_interface=windows", func(dir string) { putWOF(t, dir+"/huge", lzx, huge.Size, stream) })
	conform(t, image, volumetest.Tree{huge})
}
