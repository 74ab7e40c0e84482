package disk

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/internal/blockdev"
	"github.com/imgnfs/imgnfs/test/testenv"
)

func writeImage(t *testing.T, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "disk.img")
	testenv.Check(t, os.WriteFile(path, data, 0o644))
	return path
}

func expectRefusal(t *testing.T, path string, want error) {
	t.Helper()
	_, err := Open(path)
	if refusal, ok := errors.AsType[*fs.PathError](err); !ok || refusal.Path != path || !errors.Is(err, want) {
		t.Errorf("Open(%q): got %v, want a path error with %q", path, err, want)
	}
}

// expectReads checks reads that start and end on, beside and between sector boundaries.
func expectReads(t *testing.T, read func(p []byte, off int64) (int, error), image []byte, sector int) {
	t.Helper()
	for _, off := range []int{0, 1, sector - 1, sector, sector + 7, len(image) - sector, len(image) - 1, len(image), len(image) + 1} {
		for _, length := range []int{1, sector - 1, sector, sector + 1, 3 * sector} {
			want, wantErr := image[min(off, len(image)):min(off+length, len(image))], error(nil)
			if len(want) < length {
				wantErr = io.EOF
			}
			got := make([]byte, length)
			if n, err := read(got, int64(off)); !bytes.Equal(got[:n], want) || !errors.Is(err, wantErr) {
				t.Errorf("%d bytes at %d: got %d and %v, want the image's %d and %v", length, off, n, err, len(want), wantErr)
			}
		}
	}
}

func TestOpenImage(t *testing.T) {
	image, stamp := noise(5000), time.Unix(1_600_000_000, 0)
	path := writeImage(t, image)
	testenv.Check(t, os.Chtimes(path, stamp, stamp))
	f, err := Open(path)
	testenv.Check(t, err)
	if f.Size() != 5000 || f.IsDevice() || f.SectorSize() != 0 || !f.ModTime().Equal(stamp) {
		t.Errorf("got %+v", f)
	}
	expectReads(t, f.ReadAt, image, 512)
	testenv.Check(t, f.Close())
	if _, err := f.ReadAt(make([]byte, 1), 0); !errors.Is(err, fs.ErrClosed) {
		t.Errorf("after Close: got %v", err)
	}
}

func TestOpenRefuses(t *testing.T) {
	expectRefusal(t, filepath.Join(t.TempDir(), "absent"), fs.ErrNotExist)
	expectRefusal(t, t.TempDir(), ErrFolder)
	expectRefusal(t, writeImage(t, nil), ErrEmpty)
}

// rawDevice transfers only whole sectors, as raw devices do outside Linux.
type rawDevice struct {
	io.ReaderAt
	sector int64
}

func (d rawDevice) ReadAt(p []byte, off int64) (int, error) {
	if off%d.sector != 0 || int64(len(p))%d.sector != 0 {
		return 0, fs.ErrInvalid
	}
	return d.ReaderAt.ReadAt(p, off)
}

func TestReadAligned(t *testing.T) {
	for _, sector := range []int{512, 4096} {
		image := noise(8 * sector)
		device := rawDevice{bytes.NewReader(image), int64(sector)}
		expectReads(t, func(p []byte, off int64) (int, error) {
			return blockdev.ReadAligned(device, device.sector, p, off)
		}, image, sector)
	}
}
