package container

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// memoryFile is an input whose folder is a map.
type memoryFile struct {
	derived
	*bytes.Reader
	folder map[string][]byte
}

func (f memoryFile) changed() bool { return false }

func (f memoryFile) openSibling(name string) (input, error) {
	data, found := f.folder[name]
	if !found {
		return nil, fs.ErrNotExist
	} else if len(data) == 0 {
		return nil, disk.ErrEmpty
	}
	return memoryFile{derived{ownName: name, ownStamp: name}, bytes.NewReader(data), f.folder}, nil
}

// FuzzTar covers headers, maps of holes, and the choice of a member.
func FuzzTar(f *testing.F) {
	addSeeds(f, "tar-*")
	f.Fuzz(func(t *testing.T, data []byte) {
		// Few changes to a header would get past its checksum.
		data = bytes.Clone(data)
		for at := 0; at+512 <= len(data); at += 512 {
			if header := data[at:][:512]; bytes.HasPrefix(header[257:], []byte("ustar")) {
				copy(header[148:], "        ")
				sum := 0
				for _, b := range header {
					sum += int(b)
				}
				copy(header[148:], fmt.Sprintf("%06o\x00", sum))
			}
		}
		file := memoryFile{Reader: bytes.NewReader(data)}
		image, err := (&archive{outer: file}).findImage(file, Tar, "")
		if err != nil {
			return
		}
		for _, off := range []int64{0, 511, image.Size() / 2, image.Size() - 1, image.NextData(0)} {
			p, _ := sparse.Clip(make([]byte, 5000), off, image.Size())
			if err := sparse.ReadFull(image, p, off); err != nil {
				t.Fatalf("at %d: %v", off, err)
			}
			if hole := max(0, image.NextData(off)-off); !sparse.IsZero(p[:min(hole, int64(len(p)))]) {
				t.Fatalf("the hole at %d has data", off)
			}
		}
	})
}

// FuzzBlocks covers xz's indexes and zstd's seek table. What their blocks give must be what the stream gives.
func FuzzBlocks(f *testing.F) {
	addSeeds(f, "blocks-*")
	f.Fuzz(func(t *testing.T, data []byte) {
		file := bytes.NewReader(data)
		format := Detect(file)
		blocks := format.readBlocks(file)
		if blocks == nil || blocks.size() > 4<<20 {
			return
		}
		_, _ = blocks.index.CRC()
		var got bytes.Buffer
		for chunk, end := range blocks.ends {
			r := blocks.decode(t.Context(), chunk)
			_, err := io.Copy(&got, r)
			if _ = r.Close(); isLasting(err) {
				return
			} else if err != nil || int64(got.Len()) != end {
				t.Fatalf("chunk %d ends at %d, want %d: %v", chunk, got.Len(), end, err)
			}
		}
		stream, err := format.row().Decode(driver.Buffered(bytes.NewReader(data)))
		if err != nil {
			t.Fatal(err)
		}
		defer stream.Close()
		if want, err := io.ReadAll(stream); err != nil || !bytes.Equal(got.Bytes(), want) {
			t.Errorf("the stream has other bytes: %v", err)
		}
	})
}

// FuzzSplit cuts data into pieces of the given sizes, of which 255 leaves one out.
func FuzzSplit(f *testing.F) {
	f.Add([]byte("a disk in pieces"), []byte{6, 6, 4})
	f.Add([]byte("a disk in pieces"), []byte{6, 255, 4})
	f.Fuzz(func(t *testing.T, data, sizes []byte) {
		folder, rest := memoryFile{folder: map[string][]byte{}}, data
		for i, size := range sizes {
			if n := min(int(size), len(rest)); size != 255 {
				folder.folder[fmt.Sprintf("x.%03d", i+1)], rest = rest[:n], rest[n:]
			}
		}
		first, err := folder.openSibling("x.001")
		if err != nil {
			return
		}
		whole, _, err := new(Disk).join(first, Raw)
		if _, damaged := errors.AsType[*DamagedError](err); damaged || len(sizes) > maxPieces {
			return
		} else if err != nil {
			t.Fatal(err)
		}
		if got, err := io.ReadAll(io.NewSectionReader(whole, 0, whole.Size())); err != nil || int64(len(got)) != whole.Size() || !bytes.HasPrefix(data, got) {
			t.Errorf("got %q: %v", got, err)
		}
	})
}
