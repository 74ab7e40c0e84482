// Package tar reads the files of a tar in place: ustar, pax and GNU's, with every form of GNU's sparse files.
// The standard library's reader tells neither where a file's bytes are nor where its holes are.
package tar

import (
	"cmp"
	"encoding/binary"
	"strings"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// These hold for a whole archive.
const (
	maxHeaders = 20_000
	// maxMetadata bounds long names, pax records and maps of holes.
	maxMetadata = 64 << 20
	maxExtents  = 1 << 20
	maxFileSize = 64 << 40
)

// Driver reads a tar, and so an OVA or a Vagrant box.
var Driver = driver.Driver{
	Signatures: []driver.Signature{{magicAt: posixMagic}, {magicAt: gnuMagic}},
	Extensions: []string{".ova"},
	ListFiles:  list,
}

// walker goes from header to header.
type walker struct {
	archive           driver.File
	at                int64
	metadata, extents int64
	// next is what the headers so far have said of the coming file.
	next entry
}

// entry describes a file. Its numbers are text, and empty where its header's own hold.
type entry struct {
	name, storedSize string

	sparseName, realSize string
	// major is the version of the map of holes, if that is given.
	major string
	// offset awaits its length.
	offset  string
	extents []extent
}

func list(archive disk.Device) (files []driver.StoredFile, err error) {
	w := &walker{archive: driver.File{Device: archive}}
	// Some programs leave out the blocks of zeros that mark the end.
	for headers := 0; w.at < archive.Size(); headers++ {
		block, err := w.read(blockSize)
		if err != nil {
			return nil, err
		}
		if sparse.IsZero(block) {
			break
		}
		if headers == maxHeaders {
			return nil, driver.Unsupported("more than %d headers", maxHeaders)
		}
		var h header
		if _, err := binary.Decode(block, binary.BigEndian, &h); err != nil || !sumsTo(block, number(h.Checksum[:])) {
			return nil, driver.Damaged("the header at %d has a wrong checksum", w.at-blockSize)
		}
		file, err := w.follow(&h)
		if err != nil {
			return nil, err
		}
		if file.Device != nil {
			files = append(files, file)
		}
	}
	return files, nil
}

// read takes metadata, and moves on to the block after it.
func (w *walker) read(size int64) ([]byte, error) {
	start := w.at
	if err := w.skip(size); err != nil {
		return nil, err
	}
	if w.metadata += size; w.metadata > maxMetadata {
		return nil, driver.Unsupported("more than %d MiB of headers", maxMetadata>>20)
	}
	data := make([]byte, size)
	return data, w.archive.ReadFull(data, start)
}

func (w *walker) skip(size int64) error {
	if size < 0 {
		return driver.Damaged("a size before %d is no number", w.at)
	}
	if size > w.archive.Size()-w.at {
		return driver.Damaged("it ends within the %d bytes at %d", size, w.at)
	}
	w.at += (size + blockSize - 1) &^ (blockSize - 1)
	return nil
}

// follow goes through what belongs to a header. Only a regular file has a device.
func (w *walker) follow(h *header) (none driver.StoredFile, err error) {
	size := number(h.Size[:])
	switch h.Type {
	case gnuVolume:
		return none, driver.Unsupported("several volumes")
	case gnuLongName:
		name, err := w.read(size)
		w.next.name = text(name)
		return none, err
	case paxLocal, solarisPAX:
		records, err := w.read(size)
		if err != nil {
			return none, err
		}
		return none, w.notePAX(string(records))
	case regular, oldRegular, contiguous, gnuSparse:
	case gnuLongLink, paxGlobal:
		return none, w.skip(size)
	default:
		if w.next = (entry{}); !h.Type.hasData() {
			size = 0
		}
		return none, w.skip(size)
	}
	if w.next.storedSize != "" {
		size = parse(w.next.storedSize, 10)
	}
	name := cmp.Or(w.next.sparseName, w.next.name, h.name())
	contents, err := w.openFile(h, size)
	if w.next = (entry{}); err != nil {
		return none, err
	}
	return driver.StoredFile{Name: name, Device: contents}, nil
}

// notePAX takes records of the form "LENGTH KEY=VALUE\n".
func (w *walker) notePAX(records string) error {
	for records != "" && records[0] != 0 {
		digits, _, _ := strings.Cut(records, " ")
		length := parse(digits, 10)
		if length < int64(len(digits))+2 || length > int64(len(records)) || records[length-1] != '\n' {
			return driver.Damaged("a pax record before %d has a wrong length", w.at)
		}
		key, value, _ := strings.Cut(records[len(digits)+1:length-1], "=")
		if err := w.noteRecord(key, value); err != nil {
			return err
		}
		records = records[length:]
	}
	return nil
}

func (w *walker) noteRecord(key, value string) error {
	switch e := &w.next; key {
	case "path":
		e.name = value
	case "size":
		e.storedSize = value
	case "GNU.sparse.name":
		e.sparseName = value
	case "GNU.sparse.size", "GNU.sparse.realsize":
		e.realSize = value
	case "GNU.sparse.major":
		e.major = value
	case "GNU.sparse.offset", "GNU.sparse.numbytes":
		return w.noteNumber(value)
	case "GNU.sparse.map":
		for digits := range strings.SplitSeq(value, ",") {
			if err := w.noteNumber(digits); err != nil {
				return err
			}
		}
	case "SUN.holesdata":
		return driver.Unsupported("a sparse file in the form of Solaris")
	}
	return nil
}
