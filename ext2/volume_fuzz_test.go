package ext2

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume"
)

// specimen is a sound image, and the places in it that are worth damaging.
type specimen struct {
	image   simdisk.Image
	targets []int64
}

func newSpecimen(m image) specimen {
	image, err := simdisk.Load(m.path)
	testenv.Check(m, err)
	log := &readLog{Reader: bytes.NewReader(m.bytes())}
	machine := simdisk.New(image)
	machine.SetHook(func(io simdisk.IO, _ func() *simdisk.Moment) simdisk.Verdict {
		if io.Kind == simdisk.Read && io.Target == simdisk.TheDisk {
			_, _ = log.ReadAt(make([]byte, io.Length), io.Offset)
		}
		return simdisk.Proceed
	})
	if damage := exercise(m, machine); damage != 0 {
		m.Fatalf("a sound image gave %d reports of damage", damage)
	}
	slices.Sort(log.offsets)
	return specimen{image, slices.Compact(log.offsets)}
}

// patchSize is two bytes that choose a target, one for a distance from it, and the value to store.
const patchSize = 4

func (s specimen) patched(patches []byte) simdisk.Image {
	image := s.image
	for ; len(patches) >= patchSize; patches = patches[patchSize:] {
		at := s.targets[int(binary.LittleEndian.Uint16(patches))%len(s.targets)] + int64(patches[2]%16)
		image = image.Patched(patches[3:patchSize], min(at, image.Size()-1))
	}
	return image
}

// exercise opens a volume, walks its tree, and changes every node. It counts the reports of damage.
func exercise(t testing.TB, machine *simdisk.Machine) (damage int) {
	judge := func(errs ...error) {
		for _, err := range errs {
			if !isKnown(err) {
				t.Errorf("an error of no known kind: %v", err)
			} else if isLoss(err) {
				damage++
			}
		}
	}
	open := func(writable bool) volume.Writable {
		v, err := openMedium(machine.Disk(), nil, machine.Folder(), writable, volume.WriteOptions{Force: true})
		judge(err)
		return v
	}
	// The walk has a volume of its own, since the first damage that it met would end all writing.
	v := open(false)
	if v == nil {
		return damage
	}
	var changes []func(volume.Editor) error
	judge(walk(t, v, func(dir volume.Ref, e volume.Entry) { changes = append(changesFor(dir, e), changes...) })...)
	judge(v.Close())
	if v = open(true); v == nil {
		return damage
	}
	for _, change := range changes[:min(len(changes), 200)] {
		judge(v.Update(volume.Transaction{Unstable: true}, change))
	}
	judge(v.Close())
	if _, err := readSuperblock(disk.NewRegion(machine.Disk(), 0, machine.Disk().Size(), nil), superblockOffset); err != nil && damage == 0 && len(v.Info().Conditions) == 0 {
		t.Errorf("writing ruined the superblock: %v", err)
	}
	return damage
}

func changesFor(dir volume.Ref, entry volume.Entry) (changes []func(volume.Editor) error) {
	node, name := entry.Attr.Ref, entry.Name
	switch {
	case entry.Attr.Type == volume.Directory:
		for i, kind := range []volume.Type{volume.Directory, volume.Regular, volume.Regular, volume.Regular} {
			changes = append(changes, func(e volume.Editor) error {
				_, err := e.Create(node, fmt.Sprint(i, strings.Repeat("n", 250)), volume.NewNode{Type: kind})
				return err
			})
		}
		return append(changes, func(e volume.Editor) error { return e.Rename(dir, name, e.Root(), "moved "+name) })
	case entry.Attr.Links == 1:
		changes = append(changes,
			func(e volume.Editor) error { return e.Write(node, make([]byte, 3000), 1500) },
			func(e volume.Editor) error { return e.Write(node, []byte("x"), entry.Attr.Size+5000) },
			func(e volume.Editor) error { return e.SetAttr(node, volume.Settings{Size: new(entry.Attr.Size / 2)}) })
	}
	return append(changes, func(e volume.Editor) error { return e.Remove(dir, name) })
}

// FuzzVolume damages sound images, as whole images would be too large to mutate well.
func FuzzVolume(f *testing.F) {
	tree := append(assortment(), fragmented(100))
	tree[len(tree)-1].Path = "deep"
	var specimens []specimen
	for _, options := range []string{"-t ext2", "-t ext2 -O ^dir_index", "-t ext4 -O ^metadata_csum,^has_journal,uninit_bg -g 512", "-t ext4 -O ^has_journal"} {
		specimens = append(specimens, newSpecimen(makeImage(f, 2*mib, slices.Concat(tree, folder("wide", numbered(24, 200))), options+" -b 1024 -N 64").index().withXattrs(tree)))
	}
	specimens = append(specimens, newSpecimen(pulledCard(f, "-t ext4 -b 1024 -N 32 -O ^metadata_csum,orphan_file", "")))
	featured := makeImage(f, 2*mib, tree, "-t ext4 -b 1024 -N 64 -O ^metadata_csum,^has_journal,casefold,inline_data "+allQuotas)
	featured.debugfs(addFlags("d", inodeCasefold|inodeProjInherit))
	specimens = append(specimens, newSpecimen(featured.index()))
	random := rand.NewChaCha8([32]byte{})
	for i := range 10 * len(specimens) {
		patches := make([]byte, patchSize*(1+i%3))
		_, _ = random.Read(patches)
		f.Add(uint8(i), patches)
	}
	f.Fuzz(func(t *testing.T, choice uint8, patches []byte) {
		exercise(t, simdisk.New(specimens[int(choice)%len(specimens)].patched(patches[:min(len(patches), 32*patchSize)])))
	})
}
