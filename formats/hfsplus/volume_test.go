package hfsplus_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/appletest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func run(t *testing.T, image []byte, tree volumetest.Tree) {
	t.Helper()
	volumetest.Run(t, func(t testing.TB) volume.Volume { return open(t, image) }, tree)
}

func TestAVolumeOfXorrisos(t *testing.T) {
	tree := append(testimage.PortableTree(),
		testimage.Symlink("vmlinuz", "boot/kernel.img"), testimage.File("10:30", 5), testimage.File("한글 Ж_Ω.txt", 5),
		testimage.Node("tmp", volume.Directory, 0o1777))
	run(t, readFile(t, testimage.HFSPlus(t, tree)), tree)
}

// sample has what xorriso does not make. Its catalog and its large file need the overflow file if it is fragmented.
func sample(h *appletest.HFSPlus, count int) (tree volumetest.Tree) {
	large, shared := appletest.Text(1, count*500), []byte("shared")
	h.Add(file(appletest.Root, "large", large))
	many := h.Add(folder(appletest.Root, "many"))
	tree = append(tree, expected("large", volume.Regular, large), expected("many", volume.Directory, nil))
	for i := range count {
		name := fmt.Sprint("File ", i)
		h.Add(file(many, name, []byte(name)))
		tree = append(tree, expected("many/"+name, volume.Regular, []byte(name)))
	}
	private := h.Add(folder(appletest.Root, "\x00\x00\x00\x00HFS+ Private Data"))
	target := h.Add(appletest.Item{Parent: private, Name: fmt.Sprint("iNode", private+1), Mode: 0o100644, Special: 2, Data: shared})
	h.Add(appletest.Item{Parent: appletest.Root, Name: "first", Mode: 0o100444, Special: target, FinderType: "hlnkhfs+"})
	h.Add(appletest.Item{Parent: many, Name: "second", Mode: 0o100444, Special: target, FinderType: "hlnkhfs+"})
	return append(tree, expected("first", volume.Regular, shared), volumetest.File{Path: "many/second", LinkOf: "first"})
}

func TestBuiltVolumes(t *testing.T) {
	for name, h := range map[string]*appletest.HFSPlus{
		"overflow extents": {BlockSize: 4096, Fragmented: true},
		"split nodes":      {BlockSize: 512, Fragmented: true},
		"HFSX":             {BlockSize: 8192, CaseSensitive: true},
		"wrapper":          {BlockSize: 1024},
	} {
		t.Run(name, func(t *testing.T) {
			tree := sample(h, 330)
			if h.CaseSensitive {
				h.Add(file(appletest.Root, "LARGE", []byte("upper")))
				tree = append(tree, expected("LARGE", volume.Regular, []byte("upper")))
			}
			image := h.Build()
			if name == "wrapper" {
				image, _ = appletest.Wrap(image)
			}
			run(t, image, tree)
			expectStoredExtents(t, image, tree[0])
			info, path := open(t, image).Info(), save(t, image)
			blkid := testenv.Run(t, "blkid", "-p", "-o", "value", "-s", "UUID", path)
			if info.Label != "Built" || info.UUID+"\n" != blkid || info.Features.Has(volume.FoldsCase) == h.CaseSensitive || info.Conditions != nil {
				t.Errorf("got %+v, and blkid says %s", info, blkid)
			}
			for name, want := range map[string]string{"large": string(tree[0].Chunks[0].Data), "many/File 99": "File 99", "many/second": "shared"} {
				if testenv.Run(t, "fcat", "-f", "hfs", name, path) != want {
					t.Errorf("The Sleuth Kit reads other bytes in %s", name)
				}
			}
		})
	}
}

func expectStoredExtents(t *testing.T, image []byte, f volumetest.File) {
	t.Helper()
	v := open(t, image)
	testenv.Check(t, v.Map(volumetest.Find(t, v, f.Path).Ref, 7, f.Size, func(e volume.Extent) bool {
		if e.Kind != volume.Stored || !bytes.Equal(image[e.DiskOffset:][:e.Length], f.Content(e.Offset, e.Length)) {
			t.Errorf("%+v is not where the bytes are", e)
		}
		return true
	}))
}

func TestHandlesKeepTheirRecipe(t *testing.T) {
	h := appletest.HFSPlus{BlockSize: 512}
	h.Add(file(appletest.Root, "a", nil))
	v := open(t, h.Build())
	attr := volumetest.Find(t, v, "a")
	if got, want := fmt.Sprintf("%x %v", v.Info().Identity, attr.Ref), "cf5ff8cf4ab95737 {16 3697679168}"; got != want || !attr.Modified.Equal(testimage.Stamp) {
		t.Errorf("got %s of %v, want %s", got, attr.Modified, want)
	}
}

func TestCompressedFiles(t *testing.T) {
	h := &appletest.HFSPlus{BlockSize: 4096, Fragmented: true}
	small, large := appletest.Text(1, 5000), slices.Concat(appletest.Text(2, 1<<16), testimage.Noise("stored", 1<<16), appletest.Text(3, 9000))
	var tree, knownTo7Zip volumetest.Tree
	for kind, compress := range map[uint32]func([]byte) []byte{3: appletest.Zlib, 7: appletest.LZVN, 9: nil, 11: appletest.LZFSE} {
		for i, it := range []struct {
			kind uint32
			data []byte
		}{{kind, small}, {kind, testimage.Noise("stored", 100)}, {kind + 1, large}} {
			if compress == nil && i == 0 {
				continue
			}
			f := expected(fmt.Sprintf("type%d-%d", it.kind, i), volume.Regular, it.data)
			h.Add(appletest.Compressed(f.Path, it.kind, it.data, compress))
			if tree = append(tree, f); it.kind <= 9 {
				knownTo7Zip = append(knownTo7Zip, f)
			}
		}
	}
	unflagged, onlyFlagged, empty := appletest.Compressed("unflagged", 3, small, appletest.Zlib), file(appletest.Root, "only flagged", small), file(appletest.Root, "empty", nil)
	unflagged.OwnerFlags, onlyFlagged.OwnerFlags, empty.Attributes = 0, 0x20, map[string][]byte{"user.note": {1}}
	// Type 1 alone has no byte in front of its contents.
	plain := appletest.Compressed("type1", 1, []byte("plain"), nil)
	plain.Attributes["com.apple.decmpfs"] = []byte("fpmc\x01\x00\x00\x00\x05\x00\x00\x00\x00\x00\x00\x00plain")
	h.Items, tree = append(h.Items, unflagged, onlyFlagged, empty, plain), append(tree, expected("type1", volume.Regular, []byte("plain")))
	tree = append(tree, expected("unflagged", volume.Regular, small), expected("only flagged", volume.Regular, small), expected("empty", volume.Regular, nil))
	image := h.Build()
	run(t, image, tree)
	path := save(t, image)
	for _, f := range knownTo7Zip {
		if testenv.Run(t, "7zz", "x", "-thfs", "-sns-", "-so", path, "Built/"+f.Path) != string(f.Content(0, f.Size)) {
			t.Errorf("7-Zip reads other bytes in %s", f.Path)
		}
	}
}

func TestLinkedFolders(t *testing.T) {
	h := &appletest.HFSPlus{BlockSize: 512}
	private := h.Add(folder(appletest.Root, ".HFS+ Private Directory Data\r"))
	target := h.Add(folder(private, "dir_17"))
	h.Add(file(h.Add(folder(target, "inner")), "leaf", []byte("leaf")))
	var link uint32
	for _, day := range []string{"monday", "tuesday"} {
		link = h.Add(appletest.Item{Parent: h.Add(folder(appletest.Root, day)), Name: "home", Mode: 0o100444, Flags: 0x20, Special: target, FinderType: "fdrpMACS"})
	}
	h.Items[target-16].Attributes = map[string][]byte{"com.apple.system.hfs.firstlink": fmt.Appendf(nil, "%d\x00", link)}
	// The Sleuth Kit takes the Finder's alias of a folder for a hard link.
	withoutAlias := h.Build()
	h.Add(appletest.Item{Parent: appletest.Root, Name: "alias", Mode: 0o100644, FinderType: "fdrpMACS"})
	image := h.Build()
	v := open(t, image)
	if got := names(t, v, v.Root()); !slices.Equal(got, []string{"alias", "monday", "tuesday"}) || volumetest.Find(t, v, "alias").Type != volume.Regular {
		t.Errorf("the root has %q", got)
	}
	for _, day := range []string{"monday", "tuesday"} {
		inner := volumetest.Find(t, v, day+"/home/inner")
		if got, err := contents(open(t, image), inner.Ref, "leaf"); err != nil || string(got) != "leaf" {
			t.Errorf("%s: got %q, %v", day, got, err)
		}
		if got, want := volumetest.Find(t, v, day+"/home/inner/../.."), volumetest.Find(t, v, day); got.Ref != want.Ref {
			t.Errorf("the way back to %s leads to %v", day, got.Ref)
		}
	}
	bare := volumetest.Find(t, v, "monday/home/inner").Ref
	bare.ID &= 1<<32 - 1
	if got, err := v.Lookup(bare, ".."); err != nil || got.FileID != volume.FileID(link) {
		t.Errorf("with no link to go back through, got %v, %v; want the first link", got.Ref, err)
	}
	if got := testenv.Run(t, "fls", "-f", "hfs", "-r", "-p", save(t, withoutAlias)); !strings.Contains(got, "d/d 17:\tmonday/home") {
		t.Errorf("The Sleuth Kit finds no linked folder in\n%s", got)
	}
}

func TestOtherFormatsAreUnrecognised(t *testing.T) {
	plainHFS := make([]byte, 4096)
	copy(plainHFS[1024:], "BD")
	for _, image := range [][]byte{nil, make([]byte, 4096), plainHFS, testimage.Noise("hfs", 4096)} {
		if _, err := tryOpen(image); !errors.Is(err, volume.ErrUnrecognised) {
			t.Errorf("got %v", err)
		}
	}
}
