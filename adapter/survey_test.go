package adapter_test

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"testing"

	"github.com/go-git/go-billy/v5/util"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

var oneFile = volumetest.Tree{testimage.File("file", 3000)}

// testDisk is a disk that a test builds up, one use after another.
type testDisk struct {
	*testing.T
	path string
}

func (d testDisk) bytes() []byte {
	data, err := os.ReadFile(d.path)
	testenv.Check(d, err)
	return data
}

func (d testDisk) patch(off int64, data string) testDisk {
	testimage.Patch(d, d.path, off, []byte(data))
	return d
}

// put copies the start of another image in.
func (d testDisk) put(off int64, path string, length int) testDisk {
	return d.patch(off, string(testDisk{d.T, path}.bytes()[:length]))
}

func (d testDisk) resize(size int64) testDisk {
	testenv.Check(d, os.Truncate(d.path, size))
	return d
}

// partition writes an MBR, and leaves all else as it was.
func (d testDisk) partition(entries string) testDisk {
	table := testimage.Blank(d, int64(len(d.bytes())))
	testenv.RunWithInput(d, "label: dos\n"+entries+"\n", "sfdisk", "-q", "--no-tell-kernel", table)
	return d.patch(440, string(testDisk{d.T, table}.bytes()[440:512]))
}

func (d testDisk) join(md testimage.MD) testDisk {
	md.Write(d, d.path)
	return d
}

// reading sums up what a disk is taken for, when force is given too. It writes a file to each volume.
func (d testDisk) reading(options adapter.Options) string {
	d.Helper()
	before := d.bytes()
	options.Writable, options.Force, options.Logger = true, true, slog.New(slog.DiscardHandler)
	image, err := adapter.Open(d.path, options)
	if err != nil {
		return strings.TrimPrefix(err.Error(), "open "+d.path+": ")
	}
	var words []string
	tree, _ := image.Filesystem()
	var written []adapter.Partition
	for _, p := range image.Partitions {
		folder := ""
		if image.HasFolder() {
			folder = p.Folder() + "/"
		}
		if p.Volume == nil {
			words = append(words, folder+p.Err.Error())
			continue
		}
		word := folder + p.Volume.Info().Format
		for _, condition := range p.Volume.Info().Conditions {
			word += " " + string(condition.Kind)
		}
		if err := util.WriteFile(tree, folder+"new", []byte("new"), 0o644); p.Writable() != (err == nil) {
			d.Errorf("%s: writable is %v, and writing gives %v", word, p.Writable(), err)
		} else if err == nil {
			word += " written"
			written = append(written, p)
		}
		words = append(words, word)
	}
	for _, f := range image.Findings {
		words = append(words, f.String())
	}
	testenv.Check(d, image.Close())
	after := d.bytes()
	for _, p := range written {
		copy(after[p.Start:p.Start+p.Size], before[p.Start:])
	}
	if !bytes.Equal(before, after) {
		d.Error("bytes outside the writable volumes changed")
	}
	// Each reading starts from the same disk.
	testenv.Check(d, os.WriteFile(d.path, before, 0o644))
	testenv.Check(d, os.RemoveAll(d.path+".imgnfs"))
	return strings.Join(words, "; ")
}

type readings map[adapter.Choice]string

func (d testDisk) expect(want readings) {
	d.Helper()
	for choice, want := range want {
		if got := d.reading(adapter.Options{As: choice}); got != want {
			d.Errorf("as %q:\n got %s\nwant %s", choice, got, want)
		}
	}
}

func ext4(t *testing.T, size int64, tree volumetest.Tree) testDisk {
	return testDisk{t, testimage.Ext(t, size, tree, "-t", "ext4", "-b", "4096", "-N", "32", "-O", "^has_journal")}
}

func fat12(t *testing.T, size int64, tree volumetest.Tree, options ...string) testDisk {
	return testDisk{t, testimage.FAT(t, size, tree, options...)}
}

const (
	alsoTable = "the disk also holds an MBR partition table, which --as partitions opens"
	alsoExt   = "the disk also holds ext4, which --as ext opens"
	unknown   = "no known file system"
)

func TestATableOverAWholeDiskVolume(t *testing.T) {
	ciphertext := string(testimage.Noise("ciphertext", mib))
	t.Run("empty, under unknown contents", func(t *testing.T) {
		ext4(t, 4*mib, nil).partition("2048,").patch(mib, ciphertext).expect(readings{
			"": "p1/" + unknown + "; " + alsoExt, "ext": "ext4 written; " + alsoTable,
		})
	})
	t.Run("with files, under unknown contents", func(t *testing.T) {
		ext4(t, 4*mib, oneFile).partition("2048,").patch(mib, ciphertext).expect(readings{
			"": "ext4 ambiguous; " + alsoTable, "ext": "ext4 written; " + alsoTable, "partitions": "p1/" + unknown + "; " + alsoExt,
		})
	})
	t.Run("under a format with no engine", func(t *testing.T) {
		minix := testimage.Blank(t, 3*mib)
		testenv.Run(t, "mkfs.minix", "-3", minix)
		ext4(t, 4*mib, oneFile).partition("2048,").put(mib, minix, mib).expect(readings{"": "p1/MINIX is not supported; " + alsoExt})
	})
	t.Run("empty, under a volume", func(t *testing.T) {
		ext4(t, 4*mib, nil).partition("2048,").put(mib, fat12(t, 3*mib, nil).path, mib).expect(readings{"": "p1/FAT12 written; " + alsoExt})
	})
	t.Run("used after the partition", func(t *testing.T) {
		d := ext4(t, 4*mib, oneFile).partition("2048,").put(mib, fat12(t, 3*mib, oneFile).path, mib)
		d.expect(readings{"": "p1/FAT12 ambiguous; " + alsoExt, "partitions": "p1/FAT12 written; " + alsoExt, "ext": "ext4 written; " + alsoTable})
	})
	t.Run("used before the partition", func(t *testing.T) {
		d := fat12(t, 4*mib, oneFile).partition("2048,").put(mib, ext4(t, 3*mib, nil).path, mib)
		d.expect(readings{"": "p1/ext4 written; the disk also holds FAT12, which --as fat opens"})
	})
	t.Run("dated by a wrong clock", func(t *testing.T) {
		dated := func(d testDisk, date string) testDisk {
			for _, name := range []string{"/", "/lost+found", "/file"} {
				testenv.Run(t, "debugfs", "-w", "-R", "sif "+name+" ctime "+date, d.path)
			}
			return d
		}
		for dates, want := range map[[2]string]string{
			{"20150101", "20200101"}: "written", {"19700102", "20200101"}: "ambiguous", {"20150101", "21000101"}: "ambiguous",
		} {
			partition := dated(ext4(t, 3*mib, oneFile), dates[1])
			dated(ext4(t, 4*mib, oneFile), dates[0]).partition("2048,").put(mib, partition.path, mib).expect(readings{"": "p1/ext4 " + want + "; " + alsoExt})
		}
	})
	t.Run("broken", func(t *testing.T) {
		ext4(t, 4*mib, oneFile).partition("16,").patch(8192, ciphertext).expect(readings{
			"": "p1/" + unknown + "; the disk also holds a damaged ext volume",
		})
	})
	t.Run("ending before the partitions", func(t *testing.T) {
		ext4(t, 2*mib, oneFile).resize(4 * mib).partition("4096,").expect(readings{"": "ext4 written; " + alsoTable})
	})
	t.Run("FAT", func(t *testing.T) {
		fat12(t, 4*mib, oneFile).partition("2048,").expect(readings{"": "FAT12 ambiguous; " + alsoTable, "fat": "FAT12 written; " + alsoTable})
	})
	t.Run("FAT from a partition in the same place", func(t *testing.T) {
		fat12(t, 4*mib, oneFile, "-h", "2048").partition("2048,").expect(readings{"": "FAT12 ambiguous; " + alsoTable})
	})
	t.Run("exFAT", func(t *testing.T) {
		const also = "; the disk also holds exFAT, which --as exfat opens"
		testDisk{t, testimage.ExFAT(t, 8*mib, oneFile)}.partition("12288,").put(6*mib, fat12(t, 2*mib, nil).path, mib).expect(readings{
			"": "p1/FAT12 written" + also, "exfat": "exFAT from-backup; " + alsoTable,
		})
	})
	t.Run("within a partition", func(t *testing.T) {
		inner := ext4(t, 4*mib, oneFile).partition("2048,").put(mib, fat12(t, 3*mib, oneFile).path, mib)
		d := testDisk{t, testimage.Partitioned(t, "gpt", inner.path)}
		const also = "; p1 also holds an MBR partition table, which --offset 1048576 --as partitions opens"
		d.expect(readings{"": "p1/ext4 ambiguous" + also, "p1:ext": "p1/ext4 written" + also})
		if got := d.reading(adapter.Options{Offset: mib, As: adapter.AsPartitions}); got != "p1/FAT12 written; "+alsoExt {
			t.Errorf("following the advice gives %s", got)
		}
	})
}

func TestDisksThatAreNotInDoubt(t *testing.T) {
	t.Run("a table about the volume itself", func(t *testing.T) {
		fat12(t, 4*mib, oneFile, "--mbr=y").expect(readings{"": "FAT12 written"})
		d := testDisk{t, testimage.Blank(t, 4*mib)}
		testenv.Run(t, "mformat", "-i", d.path, "-T", "8192", "::")
		d.expect(readings{"": "FAT12 written"})
	})
	t.Run("a copy of the disk's table", func(t *testing.T) {
		for format, d := range map[string]testDisk{"FAT12": fat12(t, 4*mib, oneFile, "-h", "2048"), "ext4": ext4(t, 4*mib, oneFile)} {
			d.resize(5 * mib).partition("2048,").resize(4 * mib).expect(readings{"": format + " written"})
			testDisk{t, testimage.Partitioned(t, "dos", d.path)}.expect(readings{"": "p1/" + format + " written"})
		}
	})
	t.Run("a backup GPT left behind", func(t *testing.T) {
		d := testDisk{t, testimage.Partitioned(t, "gpt", fat12(t, 2*mib, oneFile).path)}
		testenv.Run(t, "mkfs.fat", "-I", d.path)
		d.expect(readings{"": "FAT12 written"})
	})
	t.Run("an ext backup left behind", func(t *testing.T) {
		d := testDisk{t, testimage.Ext(t, 12*mib, nil, "-b", "1024")}
		testenv.Run(t, "mkfs.fat", d.path)
		d.expect(readings{"": "FAT16 written"})
	})
	t.Run("a boot sector over btrfs", func(t *testing.T) {
		fat12(t, 4*mib, nil).patch(65600, "_BHRfS_M").expect(readings{"": "FAT12 written"})
	})
	t.Run("a table over an ISO", func(t *testing.T) {
		testDisk{t, testimage.Partitioned(t, "dos", fat12(t, mib, nil).path)}.patch(32768, "\x01CD001").expect(readings{
			"": "p1/FAT12 written; the disk also holds a damaged iso9660 volume",
		})
	})
}

func TestTwoSignaturesInOnePlace(t *testing.T) {
	uberblocks := strings.Repeat("\x0c\xb1\xba"+strings.Repeat("\x00", 1021), 4)
	for name, c := range map[string]struct {
		off   int64
		magic string
		newer bool
	}{
		"LUKS":     {0, "LUKS\xba\xbe\x00\x01", true},
		"LVM":      {512, "LABELONE" + strings.Repeat("\x00", 16) + "LVM2 001", false},
		"APFS":     {32, "NXSB", true},
		"swap":     {4086, "SWAPSPACE2", true},
		"ZFS":      {200 << 10, uberblocks, false},
		"ISO 9660": {32769, "CD001", false},
	} {
		t.Run(name, func(t *testing.T) {
			d := testDisk{t, testimage.Ext(t, 4*mib, oneFile, "-t", "ext4", "-b", "4096", "-O", "^has_journal,^flex_bg")}.patch(c.off, c.magic)
			want := readings{"": "ext4 ambiguous; the disk also holds " + name, "ext": "ext4 written; the disk also holds " + name}
			if c.newer {
				want[""] = name + " is not supported; " + alsoExt
			}
			d.expect(want)
		})
	}
	t.Run("mformat over swap", func(t *testing.T) {
		d := testDisk{t, testimage.Blank(t, 34*mib)}
		testenv.Run(t, "mkswap", d.path)
		testenv.Run(t, "mformat", "-F", "-i", d.path, "::")
		d.expect(readings{"": "FAT32 ambiguous; the disk also holds swap"})
	})
	t.Run("ext under the boot sector of an earlier NTFS", func(t *testing.T) {
		ntfs := testDisk{t, testimage.NTFS(t, 4*mib, nil)}.bytes()
		ext4(t, 4*mib, oneFile).patch(0, string(ntfs[:512])).expect(readings{
			"": "ext4 ambiguous; the disk also holds NTFS", "ext": "ext4 written; the disk also holds NTFS",
		})
	})
	t.Run("ext over an NTFS that still opens", func(t *testing.T) {
		// The ext volume ends before the MFT, which lies in the third cluster.
		d := testDisk{t, testimage.NTFS(t, 16*mib, oneFile, "-c", "524288")}
		d.patch(1024, string(testDisk{t, testimage.Ext(t, mib/2, nil, "-t", "ext2")}.bytes()[1024:])).expect(readings{
			"":     "ext2 ambiguous; the disk also holds NTFS, which --as ntfs opens",
			"ntfs": "NTFS; the disk also holds ext2, which --as ext opens",
		})
	})
	t.Run("FAT and ext", func(t *testing.T) {
		// The FAT volume's reserved sectors leave room for all that ext has in use.
		fat := fat12(t, 4*mib, oneFile, "-R", "4096").bytes()
		both := ext4(t, 4*mib, oneFile).patch(0, string(fat[:512])).patch(2*mib, string(fat[2*mib:]))
		const alsoFAT = "p2 also holds FAT12, which --as p1:fat+p2:fat opens"
		testDisk{t, testimage.Partitioned(t, "dos", fat12(t, mib, nil).path, both.path)}.expect(readings{
			"":              "p1/FAT12 written; p2/FAT12 ambiguous; p2 also holds ext4, which --as p2:ext opens",
			"p2:fat":        "p1/FAT12 written; p2/FAT12 written; p2 also holds ext4, which --as p2:ext opens",
			"p2:ext+p1:fat": "p1/FAT12 written; p2/ext4 written; " + alsoFAT,
		})
	})
}

func TestRAIDMembers(t *testing.T) {
	const mirror = " also holds the metadata of Linux RAID 1"
	for _, version := range []string{"0.90", "1.0"} {
		t.Run(version, func(t *testing.T) {
			md := testimage.MD{Version: version, Level: 1, Size: 4 * mib}
			member := ext4(t, 3*mib, oneFile).resize(4 * mib).join(md)
			member.expect(readings{"": "ext4 array-member; the disk" + mirror, "ext": "ext4 written; the disk" + mirror})

			// The last partition ends with the disk.
			d := testDisk{t, testimage.Partitioned(t, "dos", fat12(t, mib, nil).path, member.path)}.resize(6 * mib)
			d.expect(readings{"": "p1/FAT12 written; p2/ext4 array-member; p2" + mirror, "p2:ext": "p1/FAT12 written; p2/ext4 written; p2" + mirror})
			d.expectAt(mib, "FAT12 written")
			d.resize(7*mib).expectAt(2*mib, "ext4 array-member; the disk"+mirror)

			d = testDisk{t, testimage.Partitioned(t, "dos", fat12(t, 2*mib, nil).path)}.join(md)
			d.expect(readings{"": "p1/FAT12 array-member; the disk" + mirror, "partitions": "p1/FAT12 written; the disk" + mirror})
			d.expectAt(mib, "FAT12 array-member; the disk"+mirror)

			md.Level = 0
			const stripe = "one member of Linux RAID 0 is not supported"
			ext4(t, 7*mib, oneFile).resize(4 * mib).join(md).expect(readings{
				"": stripe + "; the disk also holds what starts like ext4, which --as ext opens",
			})
			testDisk{t, testimage.Blank(t, 4*mib)}.join(md).expect(readings{"": stripe})
			testDisk{t, testimage.Partitioned(t, "dos", fat12(t, mib, nil).path, fat12(t, 4*mib, nil).path)}.resize(4 * mib).join(md).expect(readings{
				"": "p1/" + stripe + "; p2/" + stripe + "; the disk also holds what starts like an MBR partition table, which --as partitions opens",
			})
			fat12(t, 4*mib, oneFile).join(md).expect(readings{"": "FAT12 array-member; the disk also holds the metadata of Linux RAID 0"})
		})
	}
	t.Run("1.2", func(t *testing.T) {
		d := testDisk{t, testimage.Blank(t, 4*mib)}.put(mib, ext4(t, 3*mib, oneFile).path, mib).join(testimage.MD{Version: "1.2", Level: 1})
		d.expect(readings{"": "Linux RAID is not supported; the disk" + mirror + ", whose contents --offset 1048576 opens"})
		d.expectAt(mib, "ext4 array-member; the disk"+mirror)
		d.partition("2048,").expect(readings{"": "p1/ext4 array-member; the disk" + mirror + ", whose contents --offset 1048576 opens"})
	})
	t.Run("firmware", func(t *testing.T) {
		testDisk{t, testimage.Partitioned(t, "dos", fat12(t, 2*mib, nil).path)}.patch(4*mib-1024, "Intel Raid ISM Cfg Sig. 1.1.00").expect(readings{
			"": "p1/FAT12 array-member; the disk also holds the metadata of Intel RAID",
		})
	})
}

func (d testDisk) expectAt(offset int64, want string) {
	d.Helper()
	if got := d.reading(adapter.Options{Offset: offset}); got != want {
		d.Errorf("at %d:\n got %s\nwant %s", offset, got, want)
	}
}

func TestAChoiceMustFitTheDisk(t *testing.T) {
	for path, choices := range map[string][]adapter.Choice{
		card:                   {"ext", "p1:ext", "p3:fat"},
		ext4(t, mib, nil).path: {"partitions", "fat", "p1:ext"},
	} {
		for _, choice := range choices {
			_, err := adapter.Open(path, adapter.Options{As: choice})
			expectError(t, string(choice), err, adapter.ErrNotAsChosen)
		}
	}
	for _, choice := range []adapter.Choice{"btrfs", "p0:ext", "1:ext", "p1", "p1:partitions", "p1:ext+p1:fat", "ext+fat", "p1:ext+"} {
		if choice.Check() == nil {
			t.Errorf("%q is accepted", choice)
		}
	}
}

func TestTheSearchFindsAnOffset(t *testing.T) {
	for want, path := range map[string]string{
		"FAT32":                  testimage.FAT(t, 34*mib, oneFile, "-F", "32", "-s", "1"),
		"exFAT":                  testimage.ExFAT(t, 4*mib, oneFile),
		"ext4":                   ext4(t, mib, oneFile).path,
		"an MBR partition table": testimage.Partitioned(t, "dos", fat12(t, mib, nil).path),
		"a GPT partition table":  testimage.Partitioned(t, "gpt", fat12(t, mib, nil).path),
	} {
		for _, offset := range []int64{512, mib, 16 * mib} {
			t.Run(fmt.Sprint(want, offset), func(t *testing.T) {
				contents := testDisk{t, path}.bytes()
				d := testDisk{t, testimage.Blank(t, offset+int64(len(contents)))}.patch(0, string(testimage.Noise("header", 512)))
				_, err := adapter.Open(d.patch(offset, string(contents[:min(len(contents), 4*mib)])).path, adapter.Options{})
				found, ok := errors.AsType[*adapter.OffsetError](err)
				if !ok || found.What != want || found.Offset != offset || !errors.Is(err, volume.ErrUnrecognised) {
					t.Errorf("got %v", err)
				}
			})
		}
	}
	t.Run("where ext's magic number is there by chance", func(t *testing.T) {
		const magicAt, magic = 1080, "\x53\xef"
		gpt := testimage.Partitioned(t, "gpt", fat12(t, mib, nil).path)
		testenv.Run(t, "sfdisk", "-q", "--no-tell-kernel", "--disk-id", gpt, "0000EF53-0000-4000-8000-000000000000")
		// At the first offset the magic number is in the GUID, and at the second in the noise.
		for _, offset := range []int64{512, mib} {
			d := testDisk{t, testimage.Blank(t, offset+3*mib)}.patch(0, string(testimage.Noise("header", 2048))).patch(magicAt, magic).put(offset, gpt, 3*mib)
			_, err := adapter.Open(d.path, adapter.Options{})
			if found, ok := errors.AsType[*adapter.OffsetError](err); !ok || found.Offset != offset || string(d.bytes()[magicAt:][:2]) != magic {
				t.Errorf("at %d: got %v", offset, err)
			}
		}
	})
	t.Run("beside a wrong table", func(t *testing.T) {
		testDisk{t, testimage.Blank(t, 4*mib)}.partition("2048,").put(63*512, fat12(t, 2*mib, oneFile).path, mib/2).expect(readings{
			"": "p1/" + unknown + "; the disk also holds FAT12, which --offset 32256 opens",
		})
	})
}
