package adapter_test

import (
	"crypto/sha256"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

const alsoISO = "the disk also holds ISO 9660, which --as iso9660 opens"

func TestAHybridShowsItsDiscAndItsPartitions(t *testing.T) {
	efi := fat12(t, mib, oneFile)
	withImage := volumetest.Tree{testimage.File("a", 5000), testimage.File("efi.img", mib), testimage.File("z", 5000)}
	withImage[1].Chunks[0].Data = efi.bytes()
	boot := []string{"-e", "efi.img", "-no-emul-boot", "-efi-boot-part", "--efi-boot-image"}
	for name, c := range map[string]struct{ path, want string }{
		"appended":         {testimage.HybridISO(t, oneFile, efi.path), "p2/FAT12 written"},
		"with an offset":   {testimage.HybridISO(t, oneFile, efi.path, "-partition_offset", "16"), "p1/ISO 9660; p2/FAT12 written"},
		"appended, in GPT": {testimage.HybridISO(t, oneFile, efi.path, "-appended_part_as_gpt"), "p2/FAT12 written"},
		"a boot image":     {testimage.ISO(t, withImage, boot...), "p2/FAT12 written"},
		"with HFS+":        {testimage.ISO(t, withImage, append(boot, "-hfsplus", "-apm-block-size", "2048")...), "p2/FAT12 written"},
	} {
		got := testDisk{t, c.path}.reading(adapter.Options{})
		if !strings.Contains(got, c.want) || !strings.HasSuffix(got, "disc/ISO 9660") {
			t.Errorf("%s: got %s", name, got)
		}
	}
}

func TestADiscChangesNoHandleOfTheOtherVolumes(t *testing.T) {
	image, err := adapter.Open(testimage.HybridISO(t, oneFile, ext4(t, mib, oneFile).path), adapter.Options{})
	testenv.Check(t, err)
	defer image.Close()
	var exports adapter.Exports
	testenv.Check(t, exports.Add("disk", image))
	ext := image.Partitions[len(image.Partitions)-2].Volume.Info().Identity
	if want := sha256.Sum256(ext[:]); exports.Named("disk").Info().Identity != volume.Identity(want[:]) {
		t.Error("the folder's identity is not the digest of the ext volume's alone")
	}
	if root, err := exports.MountForClient(&adapter.Caller{}, "/disk/p2"); err != nil || root.Attr.FileID != 2 {
		t.Errorf("the ext root has file id %d, %v", root.Attr.FileID, err)
	}
	if _, err := exports.MountForClient(&adapter.Caller{}, "/disk/disc"); err != nil {
		t.Error(err)
	}
}

func TestTheRemainsOfADiscAreNotServed(t *testing.T) {
	old := func() testDisk {
		return testDisk{t, testimage.ISO(t, volumetest.Tree{testimage.File("large", 2*mib)})}.resize(4 * mib)
	}
	old().partition("2048,").put(mib, fat12(t, mib, oneFile).path, mib).expect(readings{
		"": "p1/FAT12 written; " + alsoISO, "iso9660": "ISO 9660; " + alsoTable,
	})
	old().partition("2048,").patch(mib, "ciphertext").expect(readings{"": "p1/" + unknown + "; " + alsoISO})
	// An empty FAT volume whose reserved sectors cover the disc's descriptors and root.
	fat := fat12(t, 4*mib, nil, "-R", "2048").bytes()
	old().patch(0, string(fat[:512])).patch(mib, string(fat[mib:])).expect(readings{"": "FAT12 ambiguous; " + alsoISO})
}

func TestABridgeDiscIsReadAsUDF(t *testing.T) {
	testDisk{t, testimage.Disc(t, oneFile, "-udf")}.expect(readings{
		"": "UDF; " + alsoISO, "iso9660": "ISO 9660; the disk also holds UDF, which --as udf opens",
	})
}
