package ntfs_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/ntfs"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

const mib = testimage.MiB

var le = binary.LittleEndian

// regionOf takes no lock, which would keep ntfs-3g out for the rest of the test.
func regionOf(t testing.TB, image string) *disk.Region {
	t.Helper()
	file, err := os.Open(image)
	testenv.Check(t, err)
	t.Cleanup(func() { _ = file.Close() })
	size, err := file.Seek(0, io.SeekEnd)
	testenv.Check(t, err)
	return disk.NewRegion(io.NewSectionReader(file, 0, size), 0, size, nil)
}

func open(t testing.TB, image string) volume.Volume {
	t.Helper()
	v, err := ntfs.Open(regionOf(t, image), ntfs.Options{})
	testenv.Check(t, err)
	return v
}

func conform(t *testing.T, image string, tree volumetest.Tree) {
	t.Helper()
	volumetest.Run(t, func(t testing.TB) volume.Volume { return open(t, image) }, tree)
}

// change runs a script in the root of an image that ntfs-3g has mounted.
func change(t testing.TB, image, script string) {
	t.Helper()
	testimage.MountNTFS(t, image, "compression", func(dir string) { testenv.Run(t, "bash", "-euc", `cd "$0"; `+script, dir) })
}

func is[E error](err error) bool { return errors.As(err, new(E)) }

func read(t testing.TB, v volume.Volume, path string) ([]byte, error) {
	t.Helper()
	attr := volumetest.Find(t, v, path)
	data := bytes.Repeat([]byte{0xAA}, int(attr.Size))
	n, _, err := v.Read(attr.Ref, data, 0)
	return data[:n], err
}

func expectContents(t testing.TB, v volume.Volume, path string, want []byte) {
	t.Helper()
	if got, err := read(t, v, path); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%q: got %d bytes, %v; they differ from the %d that were stored", path, len(got), err, len(want))
	}
}

func names(t testing.TB, v volume.Volume, dir volume.Ref) (all []string) {
	t.Helper()
	testenv.Check(t, v.List(dir, 2, volume.NamesOnly, func(e *volume.Entry) bool {
		all = append(all, e.Name)
		return true
	}))
	return all
}

// expectListed makes sure that a tool really gave a file the structure that a test is about.
func expectListed(t *testing.T, image, path, want string) {
	t.Helper()
	if text := testenv.Run(t, "ntfsinfo", "-F", path, image); !strings.Contains(text, want) {
		t.Fatalf("%s lacks %s:\n%s", path, want, text)
	}
}

// firstStored asks ntfsinfo where the first run of a record lies.
func firstStored(t testing.TB, image, number string) int64 {
	t.Helper()
	text := testenv.Run(t, "ntfsinfo", "-v", "-i", number, image)
	run := regexp.MustCompile(`Runlist:.*\n\s+0x0\s+(0x\w+)`).FindStringSubmatch(text)
	if run == nil {
		t.Fatalf("no runs in:\n%s", text)
	}
	cluster, err := strconv.ParseInt(run[1], 0, 64)
	testenv.Check(t, err)
	boot := load(t, image)
	return cluster * int64(le.Uint16(boot[11:])) * int64(boot[13])
}

func numberOf(t testing.TB, image, path string) string {
	t.Helper()
	return fmt.Sprint(volumetest.Find(t, open(t, image), path).FileID)
}

func load(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	testenv.Check(t, err)
	return data
}

// recordOffset locates a record of 1 KiB in an MFT of one run.
func recordOffset(t testing.TB, image string, number volume.FileID) int64 {
	t.Helper()
	return firstStored(t, image, "0") + int64(number)*1024
}

// editAttribute changes the first attribute of a type in a record, and keeps the update sequence sound.
func editAttribute(t testing.TB, image string, number volume.FileID, kind uint32, edit func(attribute []byte)) {
	t.Helper()
	off := recordOffset(t, image, number)
	record := load(t, image)[off:][:1024]
	saved := record[le.Uint16(record[4:]):]
	swap := func() {
		for i := 1; i <= 2; i++ {
			tail, spare := record[i*512-2:], saved[2*i:]
			tail[0], tail[1], spare[0], spare[1] = spare[0], spare[1], tail[0], tail[1]
		}
	}
	swap()
	attribute := record[le.Uint16(record[0x14:]):]
	for le.Uint32(attribute) != kind {
		attribute = attribute[le.Uint32(attribute[4:]):]
	}
	edit(attribute[:le.Uint32(attribute[4:])])
	swap()
	testimage.Patch(t, image, off, record)
}

func editData(t testing.TB, image, path string, edit func(attribute []byte)) {
	t.Helper()
	editAttribute(t, image, volumetest.Find(t, open(t, image), path).FileID, dataAttribute, edit)
}

func wide(text string) (encoded []byte) {
	for _, unit := range utf16.Encode([]rune(text)) {
		encoded = le.AppendUint16(encoded, unit)
	}
	return encoded
}

func words(values ...uint32) (encoded []byte) {
	for _, value := range values {
		encoded = le.AppendUint32(encoded, value)
	}
	return encoded
}

// setReparsePoint has ntfs-3g give a mounted file a reparse point.
func setReparsePoint(t testing.TB, path string, tag uint32, data []byte) {
	t.Helper()
	testenv.Run(t, "setfattr", "-h", "-n", "system.ntfs_reparse_data", "-v", fmt.Sprintf("0x%x%x", words(tag, uint32(len(data))), data), path)
}

func fileOf(path string, data []byte) volumetest.File {
	f := testimage.Node(path, volume.Regular, 0o644)
	f.Size, f.Chunks = int64(len(data)), []volumetest.Chunk{{Data: data}}
	return f
}

// prose is compressible, with matches of many lengths and distances, and with what looks like x86 calls.
func prose(size int) (text []byte) {
	noise := testimage.Noise("prose", size+16)
	for i := 0; len(text) < size; i++ {
		switch choice := int(noise[i]); {
		case choice < 2:
			text = append(text, bytes.Repeat(noise[i+1:i+3], 2*int(noise[i+3]))...)
		case choice < 30:
			text = append(append(text, 0xE8), words(uint32(int32(int8(noise[i+1]))<<(noise[i+2]%18)))...)
		case choice < 90 && len(text) > 9000:
			text = append(text, text[len(text)-8*(40+4*int(noise[i+1])):][:16]...)
		default:
			text = fmt.Appendf(text, "line %d, ", choice*choice)
		}
	}
	return text[:size]
}
