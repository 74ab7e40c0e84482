package ntfs_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func TestEveryGeometryKeepsTheContract(t *testing.T) {
	for options, size := range map[string]int64{
		"-c 512": 8, "-c 4096": 8, "-s 4096 -c 4096": 16, "-c 65536": 16, "-c 131072": 32, "-c 2097152": 512, "-s 4096 -c 2097152": 512,
	} {
		t.Run(options, func(t *testing.T) {
			t.Parallel()
			conform(t, testimage.NTFS(t, size*mib, testimage.UnixTree(), strings.Fields(options)...), testimage.UnixTree())
		})
	}
}

func TestWSLsLinksAndSpecialFiles(t *testing.T) {
	image := testimage.NTFS(t, 8*mib, nil)
	tree := append(testimage.UnixTree(), testimage.Symlink("absolute", "/etc/grüße"))
	testimage.MountNTFS(t, image, "special_files=wsl", func(dir string) { testimage.CopyTree(t, tree, dir) })
	expectListed(t, image, "vmlinuz", "$REPARSE_POINT")
	conform(t, image, tree)
}

func TestInfoAndUsageAgreeWithOtherReaders(t *testing.T) {
	image := testimage.NTFS(t, 9*mib+5*4096, testimage.PortableTree(), "-L", "Übung")
	v := open(t, image)
	info := v.Info()
	if uuid := strings.TrimSpace(testenv.Run(t, "blkid", "-p", "-s", "UUID", "-o", "value", image)); info.UUID != uuid ||
		info.Label != "Übung" || info.BlockSize != 4096 || len(info.Conditions) != 0 {
		t.Errorf("got %+v; blkid says %s", info, uuid)
	}
	usage, err := v.Usage()
	testenv.Check(t, err)
	testimage.MountNTFS(t, image, "ro", func(dir string) {
		if got, want := fmt.Sprintln(usage.TotalBytes/4096, usage.FreeBytes/4096), testenv.Run(t, "stat", "-f", "-c", "%b %f", dir); got != want {
			t.Errorf("clusters in all and free: %s; ntfs-3g says %s", got, want)
		}
		attr := volumetest.Find(t, v, "many/Holiday photo 149.jpeg")
		got, want := fmt.Sprintln(attr.FileID), testenv.Run(t, "stat", "-c", "%i", dir+"/many/Holiday photo 149.jpeg")
		if got != want || attr.FileID > info.MaxFileID {
			t.Errorf("file id %s of at most %d; ntfs-3g says %s", got, info.MaxFileID, want)
		}
	})
}

func TestTheIdentityAndTheRootsRefAreFixed(t *testing.T) {
	image := testimage.NTFS(t, 2*mib, nil)
	testimage.Patch(t, image, 0x48, []byte("12345678"))
	v := open(t, image)
	// The start of the SHA-256 of "NTFS12345678".
	if got := fmt.Sprintf("%x %v", v.Info().Identity, v.Root()); got != "b0d601dd295f4a02 {5 5}" {
		t.Errorf("got %s", got)
	}
}

func TestAReusedRecordMakesItsOldRefStale(t *testing.T) {
	image := testimage.NTFS(t, 2*mib, volumetest.Tree{testimage.File("old", 10)})
	old := volumetest.Find(t, open(t, image), "old").Ref
	change(t, image, "rm old")
	change(t, image, "echo >new")
	v := open(t, image)
	if _, err := v.Attr(old); !errors.Is(err, volume.ErrStale) || volumetest.Find(t, v, "new").Ref.ID != old.ID {
		t.Errorf("got %v, or the record was not reused", err)
	}
}

func TestTimesKeepTheirTicks(t *testing.T) {
	tree := volumetest.Tree{testimage.File("fine", 1), testimage.File("early", 1)}
	tree[0].Modified, tree[1].Modified = time.Unix(1<<31+5, 123_456_700), time.Unix(-86_400, 100)
	conform(t, testimage.NTFS(t, 2*mib, tree), tree)
}

func TestNamesThatDifferInCaseOrHoldSurrogates(t *testing.T) {
	var tree volumetest.Tree
	// Enough spellings of one name to span index blocks.
	for variant := range 128 {
		name := []byte("abcdefg")
		for i := range name {
			name[i] -= byte(variant >> i & 1 * ('a' - 'A'))
		}
		tree = append(tree, testimage.File(string(name), variant))
	}
	for _, name := range []string{"1😀", "2\xED\xA0\x80", "3\xED\xB0\x80\xED\xA0\x80.", "4\uFFFD", "5\\:*?", "6\uF02F", "$MINE", "ÿ", "я", "_"} {
		tree = append(tree, testimage.File(name, 3))
	}
	image := testimage.NTFS(t, 4*mib, tree)
	v := open(t, image)
	listed := names(t, v, v.Root())
	if len(listed) != len(tree) {
		t.Errorf("%d names, want %d", len(listed), len(tree))
	}
	for _, f := range tree {
		expectContents(t, v, f.Path, f.Content(0, f.Size))
		if !slices.Contains(listed, f.Path) {
			t.Errorf("%q is not listed", f.Path)
		}
	}
	expectContents(t, v, "Ÿ", testimage.Noise("ÿ", 3))
	expectContents(t, v, "Я", testimage.Noise("я", 3))
}

func TestTheVolumesOwnUpCaseTableIsUsed(t *testing.T) {
	image := testimage.NTFS(t, 2*mib, nil)
	table := firstStored(t, image, "10")
	testimage.Patch(t, image, table+2*'€', wide("!"))
	change(t, image, "echo -n 1 >€; echo -n 2 >A; echo -n 3 >0")
	v := open(t, image)
	expectContents(t, v, "!", []byte("1"))
	expectContents(t, v, "a", []byte("2"))
}

func TestMetafilesAndDOSAliasesAreHidden(t *testing.T) {
	tree := volumetest.Tree{testimage.Dir("Program Files"), testimage.File("A long name.text", 5), testimage.File("Short.txt", 5)}
	image := testimage.NTFS(t, 2*mib, tree)
	change(t, image, `alias() { setfattr -n system.ntfs_dos_name -v "$2" "$1"; }
		alias 'Program Files' PROGRA~1; alias 'A long name.text' ALONGN~1.TEX; alias Short.txt SHORT.TXT`)
	if listing := testenv.Run(t, "ntfsls", "--dos", image); !strings.Contains(listing, "PROGRA~1") {
		t.Fatalf("no alias was made: %s", listing)
	}
	conform(t, image, tree)
	v := open(t, image)
	for _, name := range []string{"PROGRA~1", "alongn~1.tex", "$MFT", "$Extend"} {
		if _, err := v.Lookup(v.Root(), name); !errors.Is(err, volume.ErrNotExist) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	for id := range volume.NodeID(30) {
		for _, generation := range []volume.Generation{1, volume.Generation(id)} {
			if _, err := v.Attr(volume.Ref{ID: id, Generation: generation}); id != 5 && !errors.Is(err, volume.ErrStale) {
				t.Errorf("metafile %d: got %v", id, err)
			}
		}
	}
}

func TestAttributeListsOfFilesAndDirectories(t *testing.T) {
	scattered := testimage.Node("scattered", volume.Regular, 0o644)
	for i := range 900 {
		scattered.Chunks = append(scattered.Chunks, volumetest.Chunk{Offset: int64(i) * 8192, Data: testimage.Noise(fmt.Sprint(i), 4096)})
	}
	scattered.Size = 900 * 8192
	tree := volumetest.Tree{scattered, testimage.File("linked", 5000), testimage.Dir("wide")}
	for i := range 40 {
		tree = append(tree, volumetest.File{Path: fmt.Sprintf("%s%d", strings.Repeat("link", 30), i), LinkOf: "linked"})
	}
	for i := range 600 {
		tree = append(tree, testimage.File(fmt.Sprintf("wide/%s%d", strings.Repeat("w", 200), i*7919%1000), i%2*5000))
	}
	image := testimage.NTFS(t, 24*mib, tree)
	change(t, image, `for i in $(seq 30); do setfattr -n user.stream$i -v 0x$(printf %0200d 0) wide; done; touch -r linked wide`)
	for _, name := range []string{"scattered", "linked", "wide"} {
		expectListed(t, image, name, "$ATTRIBUTE_LIST")
	}
	conform(t, image, tree)
}

// The MFT grows into the gaps of a volume that has only short runs free.
func TestTheMFTsOwnAttributeList(t *testing.T) {
	image := testimage.NTFS(t, 8*mib, nil, "-c", "1024")
	const files = 2400
	fragmentFreeSpace(t, image)
	testimage.MountNTFS(t, image, "rw", func(dir string) {
		for i := range files {
			testenv.Check(t, os.WriteFile(filepath.Join(dir, fmt.Sprint(i)), fmt.Append(nil, i), 0o644))
		}
	})
	if text := testenv.Run(t, "ntfsinfo", "-i", "0", image); strings.Count(text, "attribute $DATA") < 2 {
		t.Fatalf("the MFT has one segment:\n%s", text)
	}
	v := open(t, image)
	for i := range files {
		expectContents(t, v, fmt.Sprint(i), fmt.Append(nil, i))
	}
	if len(v.Info().Conditions) != 0 {
		t.Error(v.Info().Conditions)
	}
}

// fragmentFreeSpace marks every eighth cluster as used.
func fragmentFreeSpace(t *testing.T, image string) {
	bitmap := []byte(testenv.Run(t, "ntfscat", "-i", "6", image))
	for i := range bitmap {
		bitmap[i] |= 1
	}
	testimage.Patch(t, image, firstStored(t, image, "6"), bitmap)
}
