package tar

import (
	"encoding/binary"
	"strings"

	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// maxDigits is the length of the longest size in decimal.
const maxDigits = 19

// openFile reads any map of holes, and moves on past the file.
func (w *walker) openFile(h *header, stored int64) (f *file, err error) {
	size, isSparse := parse(w.next.realSize, 10), true
	switch start := w.at; {
	case h.Type == gnuSparse:
		size, err = w.readOldMap(h)
	case w.next.major == "1":
		err = w.readLeadingMap()
		stored -= w.at - start
	case w.next.major != "" && w.next.major != "0":
		err = driver.Unsupported("a sparse file of version %.20q", w.next.major)
	case w.next.realSize == "" && w.next.extents == nil:
		size, isSparse, w.next.extents = stored, false, []extent{{length: stored}}
	}
	if err != nil {
		return nil, err
	}
	f = &file{archive: w.archive, size: size, extents: w.next.extents}
	start := w.at
	if err := w.skip(stored); err != nil {
		return nil, err
	}
	if isSparse && size > maxFileSize {
		return nil, driver.Unsupported("a sparse file of more than %d TiB", maxFileSize>>40)
	}
	if w.next.offset != "" || !f.place(start, stored) {
		return nil, driver.Damaged("the map of holes of the file at %d does not fit it", start)
	}
	return f, nil
}

// noteNumber takes offsets and lengths by turns.
func (w *walker) noteNumber(digits string) error {
	offset := w.next.offset
	if offset == "" {
		w.next.offset = digits
		return nil
	}
	w.next.offset = ""
	return w.addExtent(parse(offset, 10), parse(digits, 10))
}

func (w *walker) addExtent(offset, length int64) error {
	if w.extents++; w.extents > maxExtents {
		return driver.Unsupported("more than %d runs of data between holes", maxExtents)
	}
	w.next.extents = append(w.next.extents, extent{offset: offset, length: length})
	return nil
}

// readOldMap returns the file's size. The map starts in the header, and goes on in blocks that its size leaves out.
func (w *walker) readOldMap(h *header) (int64, error) {
	if string(h.Magic[:]) != gnuMagic {
		return 0, driver.Unsupported("a sparse file in the form of star")
	}
	var rest gnuRest
	_, _ = binary.Decode(h.Rest[:], binary.BigEndian, &rest) // It fits.
	for extents, more := rest.Extents[:], rest.IsExtended; ; {
		for _, e := range extents {
			if e.Length[0] == 0 {
				break
			}
			if err := w.addExtent(number(e.Offset[:]), number(e.Length[:])); err != nil {
				return 0, err
			}
		}
		if !more {
			return number(rest.RealSize[:]), nil
		}
		block, err := w.read(blockSize)
		if err != nil {
			return 0, err
		}
		var extension gnuExtension
		_, _ = binary.Decode(block, binary.BigEndian, &extension) // It fits.
		extents, more = extension.Extents[:], extension.IsExtended
	}
}

// readLeadingMap reads version 1.0, in which the file's data starts with lines: a count, then offsets and lengths.
func (w *walker) readLeadingMap() error {
	var unread string
	nextNumber := func() (int64, error) {
		for !strings.Contains(unread, "\n") && len(unread) <= maxDigits {
			block, err := w.read(blockSize)
			if err != nil {
				return 0, err
			}
			unread += string(block)
		}
		digits, rest, _ := strings.Cut(unread, "\n")
		if value := parse(digits, 10); value != invalid {
			unread = rest
			return value, nil
		}
		return 0, driver.Damaged("the map of holes before %d has a line that is no number", w.at)
	}
	count, err := nextNumber()
	for ; err == nil && count > 0; count-- {
		var offset, length int64
		if offset, err = nextNumber(); err == nil {
			length, err = nextNumber()
		}
		if err == nil {
			err = w.addExtent(offset, length)
		}
	}
	return err
}
