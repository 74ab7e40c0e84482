package ntfs_test

import (
	"bytes"
	"flag"
	"os"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/ntfs"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

var update = flag.Bool("update", false, "make testdata/sample.img.gz and the codecs' samples again")

func makeSample(t *testing.T) {
	image := testimage.NTFS(t, 2*mib, nil, "-L", "sample", "-c", "1024")
	change(t, image, `echo 'Hello from NTFS.' >hello.txt; seq 2000 >plain; seq 500 >sparse; truncate -s 1M sparse
		ln -s plain link; mknod device c 1 3; mkdir wide packed; touch wide/$(printf %080d 0){1..40}
		for i in {1..8}; do ln plain $(printf %0100d $i); done
		cd packed; `+compressRoot+`; seq 5000 >lznt1`)
	testimage.MountNTFS(t, image, "streams_interface=windows,special_files=wsl", func(dir string) {
		testenv.Run(t, "bash", "-euc", `cd "$0"; ln -s plain wsl; mknod wsl-device b 8 0`, dir)
		putLink(t, dir+"/packed/junction", junctionTag, `\??\C:\wide`)
		putLink(t, dir+"/symlink", symlinkTag, `packed\lznt1`)
		putLink(t, dir+"/alias", aliasTag, `C:\plain`)
		putWOF(t, dir+"/xpress", 0, 9000, compact(t, 0, prose(9000)))
		putWOF(t, dir+"/lzx", lzx, 34_000, compact(t, lzx, prose(34_000)))
	})
	testimage.Patch(t, image, firstStored(t, image, "2"), restartPage(1, 1, 2))
	for path, data := range map[string][]byte{
		"testdata/sample.img.gz":         []byte(testenv.Run(t, "gzip", "-9nc", image)),
		"internal/codec/testdata/plain":  prose(4096),
		"internal/codec/testdata/xpress": compact(t, 0, prose(4096)),
		"internal/codec/testdata/lzx":    compact(t, lzx, prose(4096)),
	} {
		testenv.Check(t, os.WriteFile(path, data, 0o644))
	}
}

// The sample needs no tool, so this much is tested everywhere.
func TestTheSample(t *testing.T) {
	if *update {
		makeSample(t)
	}
	v, err := openBytes(sample())
	testenv.Check(t, err)
	expectContents(t, v, "xpress", prose(9000))
	expectContents(t, v, "lzx", prose(34_000))
	if data, err := read(t, v, "packed/lznt1"); err != nil || !bytes.HasSuffix(data, []byte("4999\n5000\n")) {
		t.Errorf("got %d bytes, %v", len(data), err)
	}
	if failures := explore(t, v); len(failures) != 0 {
		t.Error(failures)
	}
}

func openBytes(image []byte) (volume.Volume, error) {
	return ntfs.Open(disk.NewRegion(bytes.NewReader(image), 0, int64(len(image)), nil), ntfs.Options{})
}

// explore makes every call on every node that it can reach, and returns the errors.
func explore(t *testing.T, v volume.Volume) (failures []error) {
	note := func(err error) {
		if err != nil {
			failures = append(failures, err)
		}
	}
	_, err := v.Usage()
	note(err)
	buffer, seen := make([]byte, 40_000), map[volume.Ref]bool{}
	for queue := []volume.Attr{{Ref: v.Root(), Type: volume.Directory}}; len(queue) > 0; queue = queue[1:] {
		node := queue[0]
		if seen[node.Ref] {
			continue
		}
		switch seen[node.Ref] = true; node.Type {
		case volume.Directory:
			// A few at a time, so that listings resume.
			for from, more := volume.Cookie(0), true; more; {
				var page []volume.Entry
				note(v.List(node.Ref, from, volume.WithAttrs, func(e *volume.Entry) bool { page = append(page, *e); return len(page) < 7 }))
				for _, e := range page {
					_, err := v.Lookup(node.Ref, e.Name)
					note(err)
					queue, from = append(queue, e.Attr), e.Next
				}
				more = len(page) == 7
			}
		case volume.Symlink:
			_, err := v.ReadLink(node.Ref)
			note(err)
		case volume.Regular:
			for _, off := range []int64{0, node.Size / 2, max(0, node.Size-5)} {
				_, _, err := v.Read(node.Ref, buffer, off)
				note(err)
			}
			note(v.Map(node.Ref, 0, node.Size, func(e volume.Extent) bool {
				if e.Length <= 0 {
					t.Fatalf("extent %+v", e)
				}
				return true
			}))
		}
	}
	return failures
}

// FuzzVolume reaches the parsers of the boot sector, records, attribute lists, runs, indexes, reparse points,
// chunk tables and the log. Each four bytes of its input change one byte of the sample that is in use.
func FuzzVolume(f *testing.F) {
	pristine := sample()
	var targets []int
	for at := 0; at < len(pristine); at += 1024 {
		block := pristine[at:][:1024]
		length := 24
		switch string(block[:4]) {
		case "FILE":
			length = int(le.Uint32(block[0x18:]))
		case "INDX":
			length = 1024
		case "RSTR", "\xEBR\x90N", "\x10\x00\x00\x00":
			length = 96
		default:
			if bytes.Count(block, block[:1]) == len(block) {
				continue
			}
		}
		for i := range length {
			targets = append(targets, at+i)
		}
	}
	for patches := range slices.Chunk(testimage.Noise("patches", 40*80), 80) {
		f.Add(patches)
	}
	f.Fuzz(func(t *testing.T, patches []byte) {
		image := slices.Clone(pristine)
		for ; len(patches) >= 4; patches = patches[4:] {
			image[targets[int(le.Uint32(patches)>>8)%len(targets)]] = patches[0]
		}
		if v, err := openBytes(image); err == nil {
			explore(t, v)
		}
	})
}
