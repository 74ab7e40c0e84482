package squashfs_test

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func TestWhatIsRefusedIsNamed(t *testing.T) {
	sample := read(t, "testdata/sample.sqfs")
	patched := func(pieces map[int]string) []byte {
		image := bytes.Clone(sample)
		for at, piece := range pieces {
			copy(image[at:], piece)
		}
		return image
	}
	for want, image := range map[string][]byte{
		"SquashFS 3.1 is not supported":                   patched(map[int]string{28: "\x03\x00\x01\x00"}),
		"big-endian SquashFS 2.0 is not supported":        patched(map[int]string{0: "sqsh", 28: "\x00\x02"}),
		"SquashFS with the compressor 7 is not supported": patched(map[int]string{20: "\x07"}),
		"it is cut short, to 500 of its":                  sample[:500],
		"no known file system":                            patched(map[int]string{0: "x"}),
	} {
		if _, err := tryOpen(bytes.NewReader(image)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestADamagedBlockFailsOnlyItsFile(t *testing.T) {
	t.Parallel()
	tree := volumetest.Tree{text("a", 8192), text("b", 8192)}
	for _, compressor := range []string{"gzip", "xz"} {
		image := build(t, tree, "-b", "8K", "-comp", compressor)
		image[200]++
		v := open(t, image)
		if _, _, err := v.Read(volumetest.Find(t, v, "a").Ref, make([]byte, 1), 0); !errors.As(err, new(*volume.CorruptError)) {
			t.Errorf("%s: got %v", compressor, err)
		}
		expectContents(t, v, tree[1])
	}
}

// FuzzVolume starts from an image whose metadata is not compressed. In memory, every failure is the image's fault.
func FuzzVolume(f *testing.F) {
	f.Add(read(f, "testdata/sample.sqfs"))
	f.Fuzz(func(t *testing.T, image []byte) {
		check := func(err error) {
			if err != nil && !errors.As(err, new(*volume.CorruptError)) && !errors.As(err, new(*volume.UnsupportedError)) && !errors.As(err, new(volume.Error)) {
				t.Fatal(err)
			}
		}
		v, err := tryOpen(bytes.NewReader(image))
		if check(err); err != nil {
			return
		}
		buffer := make([]byte, 10_000)
		for refs, i := []volume.Ref{v.Root()}, 0; i < min(len(refs), 50); i++ {
			var names []string
			check(v.List(refs[i], 0, volume.WithAttrs, func(e *volume.Entry) bool {
				if names = append(names, e.Name); e.AttrErr == nil && !slices.Contains(refs, e.Attr.Ref) {
					refs = append(refs, e.Attr.Ref)
				}
				return len(names) < 50
			}))
			for _, name := range names {
				_, err := v.Lookup(refs[i], name)
				check(err)
			}
			_, linkErr := v.ReadLink(refs[i])
			_, attr, readErr := v.Read(refs[i], buffer, 1)
			_, _, endErr := v.Read(refs[i], buffer, max(0, attr.Size-5))
			_, xattrErr := v.(volume.XattrReader).Xattr(refs[i], "user.note")
			for _, err := range []error{linkErr, readErr, endErr, xattrErr, v.Map(refs[i], 0, 1<<20, func(volume.Extent) bool { return true })} {
				check(err)
			}
		}
	})
}
