package lvm_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/mbr/lvm"
	"github.com/imgnfs/imgnfs/test/lvmtest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume"
)

func TestVolumesHoldWhatWasPutInThem(t *testing.T) {
	g := sample()
	physical := g.Build()
	// The order on the disk is not the group's.
	volumes := assemble(physical[1], physical[0])
	expectSummary(t, volumes, "a-b; plain")
	random := rand.New(rand.NewPCG(1, 1))
	for i, v := range volumes {
		for range 200 {
			off := random.Int64N(v.Size)
			got := make([]byte, random.Int64N(v.Size-off+1))
			if _, err := v.Region(disk.NewCache(0)).ReadAt(got, off); err != nil || !bytes.HasPrefix(g.Volumes[i].Contents[off:], got) {
				t.Fatalf("%s: %d bytes at %d differ, or: %v", v.Name, len(got), off, err)
			}
		}
	}
	if _, contiguous := volumes[0].Start(); contiguous || volumes[0].MapperName() != "my--vg-a--b" || volumes[0].Type != "striped" {
		t.Errorf("got %+v", volumes[0])
	}
	if start, contiguous := volumes[1].Start(); !contiguous || start != lvmtest.FirstExtent+10*lvmtest.ExtentSize || volumes[1].Type != "linear" {
		t.Errorf("%+v starts at %d, and is contiguous: %v", volumes[1], start, contiguous)
	}
}

func TestTheTextMayWrapAnywhere(t *testing.T) {
	g := sample()
	length := len(g.Text()) + 1
	for _, beforeEnd := range []int{1, 512, length - 1, length} {
		g.TextAt = lvmtest.AreaSize - beforeEnd
		expectSummary(t, assemble(g.Build()...), "a-b; plain")
	}
}

func TestCopiesOfTheMetadata(t *testing.T) {
	const first, second = lvmtest.AreaStart, 2*mib - lvmtest.AreaSize
	renamed := func(sequence int) lvmtest.Group {
		g := sample()
		g.Sequence, g.Volumes[1].Name = sequence, "renamed"
		return g
	}
	other := sample()
	other.Seed, other.Name, other.Volumes = "other", "other", nil
	const missing = "a-b: a volume with extents on a missing disk is not supported; plain array-member"
	for name, c := range map[string]struct {
		change func(pv [][]byte) [][]byte
		want   string
	}{
		"the last copy is the newest":  {func(pv [][]byte) [][]byte { renamed(2).WriteArea(pv[1], second); return pv }, "a-b; renamed"},
		"the first copy is the newest": {func(pv [][]byte) [][]byte { renamed(2).WriteArea(pv[0], first); return pv }, "a-b; renamed"},
		"two copies of one number":     {func(pv [][]byte) [][]byte { renamed(1).WriteArea(pv[0], second); return pv }, "a-b ambiguous; plain ambiguous"},
		"two disks of one number": {func(pv [][]byte) [][]byte {
			return [][]byte{pv[0], renamed(1).Build()[1]}
		}, "a-b ambiguous; plain ambiguous"},
		"a damaged text":   {func(pv [][]byte) [][]byte { pv[0][first+600]++; return pv }, "a-b ambiguous; plain ambiguous"},
		"a damaged header": {func(pv [][]byte) [][]byte { pv[1][second+100]++; return pv }, "a-b ambiguous; plain ambiguous"},
		"an ignored area": {func(pv [][]byte) [][]byte {
			renamed(9).WriteArea(pv[0], first)
			pv[0][first+60] = 1
			lvmtest.Reseal(pv[0])
			return pv
		}, "a-b; plain"},
		"a missing disk": {func(pv [][]byte) [][]byte { return pv[1:] }, missing},
		"a disk that joined another group": {func(pv [][]byte) [][]byte {
			other.WriteArea(pv[0], first)
			other.WriteArea(pv[0], second)
			return pv
		}, missing},
		"a disk that is there twice": {func(pv [][]byte) [][]byte { return append(pv, pv[0]) }, "a-b ambiguous; plain ambiguous"},
		"a partition that has shrunk": {func(pv [][]byte) [][]byte {
			return [][]byte{pv[1][:lvmtest.FirstExtent+11*lvmtest.ExtentSize], pv[0]}
		}, "a-b ambiguous; plain ambiguous cut-off"},
	} {
		t.Run(name, func(t *testing.T) { expectSummary(t, assemble(c.change(sample().Build())...), c.want) })
	}
}

func TestAVolumeNeverReachesPastItsPartition(t *testing.T) {
	pv := sample().Build()
	region := assemble(pv[1][:lvmtest.FirstExtent+11*lvmtest.ExtentSize], pv[0])[1].Region(nil)
	_, err := region.ReadAt(make([]byte, lvmtest.ExtentSize), 0)
	testenv.Check(t, err)
	if _, err := region.ReadAt(make([]byte, 2), lvmtest.ExtentSize-1); !errors.Is(err, disk.ErrCutOff) {
		t.Errorf("got %v", err)
	}
}

func TestVolumesThatAreRefusedOrReadOnly(t *testing.T) {
	type volumes = []lvmtest.Volume
	const hidden = `"READ", "WRITE"`
	on := func(name, status string, first int64) lvmtest.Volume {
		return lvmtest.Volume{Name: name, Status: status, Segments: []lvmtest.Segment{lvmtest.Linear(2, 0, first)}}
	}
	typed := func(name, status, text string) lvmtest.Volume {
		return lvmtest.Volume{Name: name, Status: status, Segments: []lvmtest.Segment{{Extents: 2, Text: text}}}
	}
	for _, c := range []struct {
		volumes volumes
		// edit has a piece of the text, and what replaces its first occurrence.
		edit [2]string
		want string
	}{
		{volumes: volumes{on("a", `"READ", "VISIBLE"`, 0), on("b", hidden, 2)}, want: "a read-only-feature"},
		{volumes: volumes{on("a", `"READ", "WRITE", "VISIBLE", "NOVEL"`, 0)}, want: "a read-only-feature"},
		{volumes: volumes{on("a", "", 0), on("b", hidden, 1), on("c", "", 3)}, want: "a overlapping; c"},
		{volumes: volumes{{Name: "a", Segments: []lvmtest.Segment{lvmtest.Linear(2, 0, 0), lvmtest.Linear(2, 0, 1)}}}, want: "a overlapping"},
		{volumes: volumes{on("a", "", 0), on("b", "", 2)}, edit: [2]string{"pe_start = 128", "pe_start = 120"}, want: "a overlapping; b"},
		{volumes: volumes{on("a", "", 0), on("b", "", 29)}, edit: [2]string{"pe_count = 30", "pe_count = 31"}, want: "a; b overlapping"},
		{volumes: volumes{on("a", "", 29)}, want: "a: the LVM metadata is damaged: a segment lies outside its physical volume"},
		{volumes: volumes{on("a", "", 0)}, edit: [2]string{"start_extent = 0", "start_extent = 1"}, want: "a: the LVM metadata is damaged: a volume's segments do not follow each other"},
		{volumes: volumes{on("a/b", "", 0)}, want: "unnamed: the LVM metadata is damaged: a volume lacks a possible name or UUID"},
		{volumes: volumes{on("a", "", 0)}, edit: [2]string{"max_lv", "lock_type = \"sanlock\"\nmax_lv"}, want: "a read-only-feature"},
		{volumes: volumes{on("a", "", 0)}, edit: [2]string{"flags = []\ndev_size", "flags = [\"MISSING\"]\ndev_size"}, want: "a array-member"},
		{volumes: volumes{typed("a", "", `type = "raid1"`), on("a_rimage_0", hidden, 0)}, want: "a: an LVM RAID 1 volume is not supported"},
		{volumes: volumes{typed("a", "", `type = "mirror"`)}, want: "a: an LVM mirrored volume is not supported"},
		{volumes: volumes{typed("a", "", `type = "cache+CACHE_USES_CACHEVOL"`), on("a_corig", hidden, 0)}, want: "a: an LVM cached volume is not supported"},
		{
			volumes: volumes{on("a", "", 0), typed("b", "", `type = "thin" external_origin = "a"`), typed("pool", "", `type = "thin-pool"`)},
			want:    "a read-only-feature; b: an LVM thin volume is not supported; pool: an LVM thin pool volume is not supported",
		},
		{
			volumes: volumes{on("a", "", 0), on("b", hidden, 2), typed("snapshot0", "", `type = "snapshot" origin = "a" cow_store = "b"`)},
			want:    "a read-only-feature; b: an LVM snapshot is not supported",
		},
		{
			volumes: volumes{on("a", "", 0), on("b", "", 2), typed("snapshot0", "", `type = "snapshot" origin = "a" merging_store = "b"`)},
			want:    "a: a volume into which a snapshot is being merged is not supported; b: an LVM snapshot is not supported",
		},
		{
			volumes: volumes{
				typed("a", `"READ", "WRITE", "VISIBLE", "LOCKED"`, `type = "striped" stripe_count = 1 stripes = ["pvmove0", 0]`), on("b", "", 4), on("c", "", 9),
				typed("pvmove0", `"READ", "WRITE", "PVMOVE", "LOCKED"`, `type = "mirror" mirror_count = 2 mirrors = ["pv0", 0, "pv0", 8]`),
			},
			want: "a: a volume that pvmove is moving is not supported; b; c overlapping",
		},
	} {
		g := lvmtest.Group{Name: "vg", Sizes: []int64{2 * mib}, Volumes: c.volumes}
		g.Edit = func(text string) string { return strings.Replace(text, c.edit[0], c.edit[1], 1) }
		expectSummary(t, assemble(g.Build()...), c.want)
	}
}

func TestDamageIsNamed(t *testing.T) {
	read := func(pv []byte) error {
		_, err := lvm.ReadPhysicalVolume(bytes.NewReader(pv), disk.Range{Length: int64(len(pv))})
		return err
	}
	if err := read(make([]byte, mib)); !errors.Is(err, volume.ErrUnrecognised) {
		t.Errorf("zeros give %v", err)
	}
	label := sample().Build()[0]
	label[600]++
	cases := map[string][]byte{"the LVM label is damaged: wrong checksum": label}
	for problem, text := range map[string]string{"more than 8 deep": strings.Repeat("a {", 9999), "does not end": `a = "`, "lacks a name": "vg { }"} {
		cases[problem] = lvmtest.Group{Sizes: []int64{mib}, Edit: func(string) string { return text }}.Build()[0]
	}
	for problem, pv := range cases {
		if err := read(pv); !errors.As(err, new(*volume.CorruptError)) || !strings.Contains(err.Error(), problem) {
			t.Errorf("got %v, want %s", err, problem)
		}
	}
}

// FuzzMetadata changes the text and the headers, and keeps their checksums right. No byte may then belong to two
// volumes that can be written.
func FuzzMetadata(f *testing.F) {
	g := sample()
	g.Sizes, g.Volumes[0].Contents, g.Volumes[1].Contents = []int64{mib, mib}, nil, nil
	f.Add(g.Text(), []byte{})
	f.Add(strings.Replace(g.Text(), `"pv1", 10`, `"pv1", 2`, 1), []byte{2, 80, 1})
	f.Fuzz(func(t *testing.T, text string, changes []byte) {
		g.Edit = func(string) string { return text[:min(len(text), lvmtest.AreaSize/2)] }
		physical := g.Build()
		for change := range slices.Chunk(changes[:len(changes)/3*3], 3) {
			physical[0][(int(change[0])<<8|int(change[1]))%(2*lvmtest.AreaStart)] = change[2]
		}
		lvmtest.Reseal(physical[0])
		device := &tracer{Reader: bytes.NewReader(slices.Concat(physical...))}
		for _, v := range assembleOn(device, physical) {
			if strings.ContainsAny(v.MapperName(), "/\x00\n") {
				t.Fatalf("a volume is called %q", v.MapperName())
			}
			region := v.Region(disk.NewCache(0))
			if v.Err != nil || len(v.Conditions) > 0 {
				_, _ = region.ReadAt(make([]byte, min(region.Size(), mib)), 0)
				continue
			}
			device.isTracing = true
			contentsOf(t, v)
			if device.isTracing = false; device.repeated {
				t.Fatalf("%s shares a sector", v.Name)
			}
		}
	})
}

// tracer notices a sector that is read twice.
type tracer struct {
	*bytes.Reader
	isTracing, repeated bool
	seen                [2 * mib / 512]bool
}

func (d *tracer) ReadAt(p []byte, off int64) (int, error) {
	for at := off; d.isTracing && at < off+int64(len(p)); at += 512 {
		d.repeated, d.seen[at/512] = d.repeated || d.seen[at/512], true
	}
	return d.Reader.ReadAt(p, off)
}
