package testimage

import (
	"encoding/binary"
	"os"
	"path"
	"slices"
	"testing"
	"unicode"
	"unicode/utf16"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// ExFAT makes an image with mkfs.exfat, which gets the options. Times are UTC.
//
// No standard tool fills one without a mount. So a small writer does, which shares nothing with the
// engine, and fsck.exfat judges its work. It makes contiguous and fragmented files in turn.
func ExFAT(t testing.TB, size int64, tree volumetest.Tree, options ...string) string {
	t.Helper()
	image := Blank(t, size)
	testenv.Run(t, "mkfs.exfat", slices.Concat(options, []string{image})...)
	if len(tree) == 0 {
		return image
	}
	file, err := os.OpenFile(image, os.O_RDWR, 0)
	testenv.Check(t, err)
	w := exfatWriter{t: t, file: file, children: map[string]volumetest.Tree{}}
	for _, f := range tree {
		w.children[path.Dir(f.Path)] = append(w.children[path.Dir(f.Path)], f)
	}
	w.fill()
	testenv.Check(t, file.Close())
	Fsck(t, image)
	return image
}

var le = binary.LittleEndian

type exfatWriter struct {
	t        testing.TB
	file     *os.File
	children map[string]volumetest.Tree

	// These are in bytes.
	fat, heap, bitmap, clusterSize int64
	// next is the first cluster after all that are in use.
	next    uint32
	scatter bool
}

func (w *exfatWriter) read(off, size int64) []byte {
	data := make([]byte, size)
	_, err := w.file.ReadAt(data, off)
	testenv.Check(w.t, err)
	return data
}

func (w *exfatWriter) write(off int64, data []byte) {
	_, err := w.file.WriteAt(data, off)
	testenv.Check(w.t, err)
}

func (w *exfatWriter) offset(cluster uint32) int64 { return w.heap + int64(cluster-2)*w.clusterSize }

// fill relies on mkfs.exfat to put the root last.
func (w *exfatWriter) fill() {
	boot := w.read(0, 512)
	w.fat, w.heap = int64(le.Uint32(boot[80:]))<<boot[108], int64(le.Uint32(boot[88:]))<<boot[108]
	w.clusterSize = 1 << (boot[108] + boot[109])
	root := le.Uint32(boot[96:])
	w.next = root + 1

	var entries []byte
	for e := range slices.Chunk(w.read(w.offset(root), w.clusterSize), 32) {
		if e[0] == 0x81 {
			w.bitmap = w.offset(le.Uint32(e[20:]))
		}
		if e[0] != 0 {
			entries = append(entries, e...)
		}
	}
	entries = append(entries, w.directory(".")...)
	w.write(w.offset(root), entries[:min(int64(len(entries)), w.clusterSize)])
	if int64(len(entries)) > w.clusterSize {
		w.link(root, w.store(entries[w.clusterSize:], true))
	}
}

func (w *exfatWriter) link(cluster, next uint32) {
	w.write(w.fat+4*int64(cluster), le.AppendUint32(nil, next))
}

// store returns the first cluster. A chain skips one after every third.
func (w *exfatWriter) store(data []byte, chained bool) (first uint32) {
	first = w.next
	for count := 1; len(data) > 0; count++ {
		at, size := w.next, min(int64(len(data)), w.clusterSize)
		w.write(w.offset(at), data[:size])
		mark := w.bitmap + int64(at-2)/8
		w.write(mark, []byte{w.read(mark, 1)[0] | 1<<((at-2)%8)})
		if data, w.next = data[size:], at+1; chained && count%3 == 0 {
			w.next++
		}
		if chained && len(data) > 0 {
			w.link(at, w.next)
		} else if chained {
			w.link(at, 0xFFFFFFFF)
		}
	}
	return first
}

func (w *exfatWriter) directory(dir string) (entries []byte) {
	for _, f := range w.children[dir] {
		data, attributes := f.Content(0, f.Size), byte(0x20)
		if f.Type == volume.Directory {
			data, attributes = w.directory(f.Path), 0x10
			data = append(data, make([]byte, w.clusterSize-int64(len(data))%w.clusterSize)...)
		}
		entries = append(entries, w.entrySet(f, attributes, data)...)
	}
	return entries
}

func (w *exfatWriter) entrySet(f volumetest.File, attributes byte, data []byte) []byte {
	name := utf16.Encode([]rune(path.Base(f.Path)))
	set := make([]byte, 64)
	var upper []byte
	for part := range slices.Chunk(name, 15) {
		e := make([]byte, 32)
		e[0] = 0xC1
		for i, unit := range part {
			le.PutUint16(e[2+2*i:], unit)
			upper = le.AppendUint16(upper, uint16(unicode.ToUpper(rune(unit))))
		}
		set = append(set, e...)
	}
	set[0], set[1], set[4] = 0x85, byte(len(set)/32-1), attributes
	at := f.Modified.UTC()
	for i := range 3 {
		le.PutUint16(set[8+4*i:], uint16(at.Hour()<<11|at.Minute()<<5|at.Second()/2))
		le.PutUint16(set[10+4*i:], uint16((at.Year()-1980)<<9|int(at.Month())<<5|at.Day()))
		set[22+i] = 0x80
	}
	set[21] = byte(at.Second()%2*100 + at.Nanosecond()/1e7)

	stream := set[32:]
	stream[0], stream[1], stream[3] = 0xC0, 1, byte(len(name))
	le.PutUint16(stream[4:], rotatingSum(upper))
	if len(data) > 0 {
		if w.scatter = !w.scatter; !w.scatter {
			stream[1] |= 2
		}
		le.PutUint64(stream[8:], uint64(len(data)))
		le.PutUint32(stream[20:], w.store(data, w.scatter))
		le.PutUint64(stream[24:], uint64(len(data)))
	}
	SealExFATSet(set)
	return set
}

// SealExFATSet puts the checksum into the entry set that some bytes start with.
func SealExFATSet(set []byte) {
	le.PutUint16(set[2:], rotatingSum(slices.Concat(set[:2], set[4:32*(1+int(set[1]))])))
}

func rotatingSum(data []byte) (sum uint16) {
	for _, b := range data {
		sum = (sum>>1 | sum<<15) + uint16(b)
	}
	return sum
}
