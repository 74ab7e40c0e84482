package adapter_test

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/go-git/go-billy/v5"
	"github.com/go-git/go-billy/v5/util"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

// The toy format has a signature that package probe knows, and then a version. Its files are a FAT volume's.
const (
	toySignature = "romfs"
	toyMagic     = "-rom1fs-"
)

type toyVolume struct{ volume.Volume }

func (v toyVolume) Info() volume.Info {
	info := v.Volume.Info()
	info.Format = "toy"
	return info
}

func addToyFormat(t *testing.T) {
	files := testimage.Region(t, fat12(t, mib, oneFile).path, disk.NewCache(mib))
	adapter.AddReadOnlyFormat(t, adapter.Format{Name: "Toy", As: "toy"}, toySignature, func(r *disk.Region, _ struct{}) (volume.Volume, error) {
		header := make([]byte, len(toyMagic)+1)
		if _, err := r.ReadAt(header, 0); err != nil || !strings.HasPrefix(string(header), toyMagic) {
			return nil, volume.ErrUnrecognised
		}
		if header[len(toyMagic)] != '1' {
			return nil, &volume.UnsupportedError{What: "a later toy"}
		}
		v, err := fat.Open(files, fat.Options{})
		return toyVolume{v}, err
	})
}

func TestAReadOnlyFormatIsOneRow(t *testing.T) {
	toy := testDisk{t, testimage.Blank(t, mib)}.patch(0, toyMagic+"1")
	unsupported := func(what string) string { return (&volume.UnsupportedError{What: what}).Error() }
	toy.expect(readings{"": unsupported(toySignature)})
	addToyFormat(t)

	row := adapter.Format{Name: "Toy", As: "toy", ReadOnly: true}
	if !slices.Contains(adapter.Formats(), row) {
		t.Errorf("the formats are %v", adapter.Formats())
	}
	if err := adapter.Choice("other").Check(); err == nil || !strings.Contains(err.Error(), ", toy") {
		t.Errorf("a bad choice gives %v", err)
	}
	toy.expect(readings{"": "toy", "toy": "toy"})
	mixed := testDisk{t, testimage.Partitioned(t, "dos", toy.path, fat12(t, mib, nil).path)}
	mixed.expect(readings{"": "p1/toy; p2/FAT12 written", "p1:toy": "p1/toy; p2/FAT12 written"})

	t.Run("over an older volume", func(t *testing.T) {
		ext4(t, mib, oneFile).patch(0, toyMagic+"1").expect(readings{
			"":    "toy; the disk also holds ext4, which --as ext opens",
			"ext": "ext4 written; the disk also holds toy, which --as toy opens",
		})
		ext4(t, mib, oneFile).patch(0, toyMagic+"2").expect(readings{
			"": unsupported("a later toy") + "; the disk also holds ext4, which --as ext opens",
		})
	})
	t.Run("under an overlay", func(t *testing.T) {
		s := serveWith(t, mixed.path, adapter.Options{Writable: true, Overlay: filepath.Join(t.TempDir(), "overlay")})
		if got := s.image.Partitions[0].Format(); got != row {
			t.Errorf("the format is %v", got)
		}
		if data, err := util.ReadFile(s.tree(), "p1/file"); err != nil || len(data) != 3000 {
			t.Errorf("read %d bytes, and %v", len(data), err)
		}
		if err := util.WriteFile(s.tree(), "p1/new", nil, 0o644); !errors.Is(err, billy.ErrReadOnly) {
			t.Errorf("writing gives %v", err)
		}
		testenv.Check(t, util.WriteFile(s.tree(), "p2/new", nil, 0o644))
	})
}
