package fattest

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/stress"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

const (
	// maxSample is how much of a file is read, and maxNodes how many a small image can have.
	maxSample = 8 << 10
	maxNodes  = 1 << 16
	// A patch is two bytes that choose a row of metadata, one for the place in it, and a value.
	rowSize   = 32
	patchSize = 4
	// judgedShare of the inputs go to fsck, which takes far longer than the rest.
	judgedShare = 16
)

// FuzzTree is a small tree for [Fuzz], whose files hold only zeros.
func FuzzTree() volumetest.Tree {
	tree := volumetest.Tree{testimage.Dir("a"), testimage.Dir("a/Second level"), testimage.Dir("a/Second level/c"), testimage.Dir("d")}
	for i := range 12 {
		f := testimage.Node(fmt.Sprintf("%s/A file with the number %d", tree[i%3].Path, i), volume.Regular, 0o644)
		f.Size = int64(i * 230)
		tree = append(tree, f)
	}
	return tree
}

// Fuzz damages the metadata of some images, walks what is left, and then forces changes on it. No file
// that was left alone may change. Seal, if set, mends the checksums of half of the inputs.
//
// An input is a byte that chooses the image, one that chooses the changes, and patches.
func Fuzz(f *testing.F, open stress.Opener, seal func(sector int64, image simdisk.Image) simdisk.Image, paths ...string) {
	images, rows := make([]simdisk.Image, len(paths)), make([][]int64, len(paths))
	for i, path := range paths {
		data, err := os.ReadFile(path)
		testenv.Check(f, err)
		for off := 0; off < len(data); off += rowSize {
			if len(bytes.TrimLeft(data[off:][:rowSize], "\x00")) > 0 {
				rows[i] = append(rows[i], int64(off))
			}
		}
		images[i], err = simdisk.Load(path)
		testenv.Check(f, err)
		f.Add([]byte{byte(i), 0})
		for seed := range 40 {
			f.Add(append([]byte{byte(i), byte(seed)}, testimage.Noise(fmt.Sprint(seed), (1+seed%6)*patchSize)...))
		}
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		if len(input) < 2 {
			return
		}
		which, plan := int(input[0])%len(images), int(input[1])
		image := images[which]
		for p := input[2:]; len(p) >= patchSize; p = p[patchSize:] {
			row := rows[which][int(binary.BigEndian.Uint16(p))%len(rows[which])]
			if image = image.Patched(p[3:4], row+int64(p[2]%rowSize)); seal != nil && plan%2 == 1 {
				image = seal(row&^511, image)
			}
		}
		exercise(t, open, image, plan)
	})
}

// sighting is a node that could be looked up.
type sighting struct {
	volume.Attr
	dir    volume.Ref
	name   string
	sample []byte
}

func exercise(t *testing.T, open stress.Opener, image simdisk.Image, plan int) {
	machine := simdisk.New(image)
	journal, err := openThrough(machine.Disk(), machine.Folder(), nil, true)
	testenv.Check(t, err)
	v, err := open(journal, writeOptions(true))
	if tolerate(t, err); err != nil {
		return
	}
	seemsSound := len(v.Info().Conditions) == 0
	_, err = v.Usage()
	tolerate(t, err)
	nodes := walk(t, v)
	tolerate(t, v.Close())

	// The walk's first damage has made that volume read-only.
	journal, err = openThrough(machine.Disk(), machine.Folder(), nil, true)
	testenv.Check(t, err)
	v, err = open(journal, writeOptions(true))
	testenv.Check(t, err)
	touched := meddle(t, v, nodes, plan)
	for _, n := range nodes {
		if n.Type == volume.Regular && !touched[n.Ref] && n.sample != nil {
			got := make([]byte, len(n.sample))
			if _, _, err := v.Read(n.Ref, got, 0); err != nil && seemsSound || err == nil && !bytes.Equal(got, n.sample) {
				t.Errorf("%q was left alone, and now reads differently: %v", n.name, err)
			}
		}
	}
	tolerate(t, v.Close())
	if seemsSound && plan%judgedShare == 0 {
		if after := judge(t, machine.Image()); after != nil && judge(t, image) == nil {
			t.Error(after)
		}
	}
}

func judge(t *testing.T, image simdisk.Image) error {
	file, err := os.Create(filepath.Join(t.TempDir(), "disk.img"))
	testenv.Check(t, err)
	testenv.Check(t, errors.Join(file.Truncate(image.Size()), image.Store(file, simdisk.Blank(image.Size())), file.Close()))
	return testimage.Complaints(t, file.Name())
}

// tolerate accepts refusals and damage.
func tolerate(t *testing.T, err error) {
	t.Helper()
	_, refused := errors.AsType[volume.Error](err)
	_, corrupt := errors.AsType[*volume.CorruptError](err)
	_, unsupported := errors.AsType[*volume.UnsupportedError](err)
	if err != nil && !refused && !corrupt && !unsupported && !errors.Is(err, disk.ErrOutside) {
		t.Error(err)
	}
}

func walk(t *testing.T, v volume.Volume) (nodes []sighting) {
	for pending := []volume.Ref{v.Root()}; len(pending) > 0; pending = pending[1:] {
		var entries []volume.Entry
		tolerate(t, v.List(pending[0], 0, volume.WithAttrs, func(e *volume.Entry) bool { entries = append(entries, *e); return true }))
		for _, e := range entries[min(2, len(entries)):] {
			if e.Name == "" || e.Name == "." || e.Name == ".." || strings.ContainsAny(e.Name, "/\x00") || !utf8.ValidString(e.Name) {
				t.Errorf("unsafe name %q", e.Name)
			}
			if tolerate(t, e.AttrErr); e.AttrErr != nil {
				continue
			}
			if found, err := v.Lookup(pending[0], e.Name); err != nil || found.Ref != e.Attr.Ref {
				t.Errorf("%q is listed as %+v, but leads to %+v, %v", e.Name, e.Attr.Ref, found.Ref, err)
			}
			n := sighting{Attr: e.Attr, dir: pending[0], name: e.Name, sample: make([]byte, min(e.Attr.Size, maxSample))}
			if n.Type == volume.Directory {
				pending = append(pending, n.Ref)
			} else if _, _, err := v.Read(n.Ref, n.sample, 0); err != nil {
				tolerate(t, err)
				n.sample = nil
			}
			if nodes = append(nodes, n); len(nodes) > maxNodes {
				t.Fatal("the tree has a cycle")
			}
		}
	}
	return nodes
}

// meddle changes two thirds of the nodes, and returns them.
func meddle(t *testing.T, v volume.Writable, nodes []sighting, plan int) map[volume.Ref]bool {
	touched, data := map[volume.Ref]bool{}, testimage.Noise("new", 1500)
	for i, n := range slices.Backward(nodes[:min(len(nodes), 64)]) {
		choice := (i + plan) % 6
		touched[n.Ref] = choice < 4
		tolerate(t, v.Update(volume.Transaction{Unstable: true}, func(e volume.Editor) error {
			switch choice {
			case 0:
				return e.Write(n.Ref, data, min(n.Size, maxSample)/2)
			case 1:
				return e.SetAttr(n.Ref, volume.Settings{Size: new(int64(plan * 7))})
			case 2:
				return e.Remove(n.dir, n.name)
			case 3:
				return e.Rename(n.dir, n.name, e.Root(), fmt.Sprint("Moved to the root ", i))
			case 4:
				_, err := e.Create(n.dir, fmt.Sprint("A new directory ", i), volume.NewNode{Type: volume.Directory})
				return err
			}
			file, err := e.Create(n.dir, fmt.Sprint("new", i), volume.NewNode{Type: volume.Regular, Mode: 0o644})
			if err != nil {
				return err
			}
			return e.Write(file.Ref, data, 0)
		}))
	}
	return touched
}
