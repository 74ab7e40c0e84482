// Package lvmtest lays out LVM groups for tests.
//
// LVM's own tools need root, and fill no volume without the device mapper. So this package writes the labels,
// the metadata and the contents itself, with no code of the reader's. On Linux, Tools has the real ones check and change them.
package lvmtest

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

// The layout of every physical volume, in bytes. Its second metadata area is its last AreaSize bytes.
const (
	ExtentSize  = 64 << 10
	StripeSize  = 8 << 10
	AreaStart   = 4096
	AreaSize    = 60 << 10
	FirstExtent = AreaStart + AreaSize

	sector = 512
)

// Group describes a volume group. Its UUIDs follow from Seed.
type Group struct {
	Name, Seed string
	Sequence   int
	// Sizes has one for each physical volume.
	Sizes   []int64
	Volumes []Volume
	// Edit changes the text before it is summed. It may be nil.
	Edit func(string) string
	// TextAt is the text's offset in each area. The default is just after the header.
	TextAt int
}

// Volume describes a logical volume.
type Volume struct {
	Name string
	// Seed gives the UUID, and defaults to the name.
	Seed string
	// Status defaults to readable, writable and visible.
	Status   string
	Segments []Segment
	// Contents may be shorter than the volume.
	Contents []byte
}

// Segment is some extents, shared out between its stripes. Text stands in for those, and gives another type.
type Segment struct {
	Extents int64
	Stripes []Stripe
	Text    string
}

// Stripe is where a run of extents starts.
type Stripe struct {
	Physical int
	Extent   int64
}

// Linear describes a segment of one stripe.
func Linear(extents int64, physical int, first int64) Segment {
	return Segment{Extents: extents, Stripes: []Stripe{{physical, first}}}
}

// Scattered describes a volume on the first two physical volumes. Half of it is striped, and the rest is in
// two segments that lie before that, in reverse order. The count of extents is a multiple of four.
func Scattered(name string, extents int64, contents []byte) Volume {
	quarter := extents / 4
	return Volume{Name: name, Contents: contents, Segments: []Segment{
		{Extents: 2 * quarter, Stripes: []Stripe{{1, 1}, {0, 2*quarter + 1}}}, Linear(quarter, 0, quarter+1), Linear(quarter, 0, 0),
	}}
}

// UUID is that of a part of the group, such as "pv0", a volume's seed, or "" for the group itself.
func (g Group) UUID(part string) string {
	id := fmt.Sprintf("%x", sha256.Sum256([]byte(g.Seed+"/"+part)))
	return strings.Join([]string{id[:6], id[6:10], id[10:14], id[14:18], id[18:22], id[22:26], id[26:32]}, "-")
}

// Text is the group's metadata.
func (g Group) Text() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s {\nid = %q\nseqno = %d\nformat = \"lvm2\"\nstatus = [\"RESIZEABLE\", \"READ\", \"WRITE\"]\nflags = []\n"+
		"extent_size = %d\nmax_lv = 0\nmax_pv = 0\n\nphysical_volumes {\n", g.Name, g.UUID(""), max(g.Sequence, 1), ExtentSize/sector)
	for i, size := range g.Sizes {
		fmt.Fprintf(&b, "pv%d {\nid = %q\nstatus = [\"ALLOCATABLE\"]\nflags = []\ndev_size = %d\npe_start = %d\npe_count = %d\n}\n",
			i, g.UUID(fmt.Sprint("pv", i)), size/sector, FirstExtent/sector, (size-FirstExtent-AreaSize)/ExtentSize)
	}
	b.WriteString("}\n\nlogical_volumes {\n")
	for _, v := range g.Volumes {
		fmt.Fprintf(&b, "%s {\nid = %q\nstatus = [%s]\nflags = []\nsegment_count = %d\n",
			v.Name, g.UUID(cmp.Or(v.Seed, v.Name)), cmp.Or(v.Status, `"READ", "WRITE", "VISIBLE"`), len(v.Segments))
		var start int64
		for i, s := range v.Segments {
			fmt.Fprintf(&b, "segment%d {\nstart_extent = %d\nextent_count = %d\t# a comment\n%s\n}\n", i+1, start, s.Extents, cmp.Or(s.Text, s.stripesText()))
			start += s.Extents
		}
		b.WriteString("}\n")
	}
	b.WriteString("}\n}\ncontents = \"Text Format Volume Group\"\nversion = 1\ndescription = \"a \\\"quoted\\\" } # word\"\n")
	if g.Edit != nil {
		return g.Edit(b.String())
	}
	return b.String()
}

func (s Segment) stripesText() string {
	var pairs []string
	for _, stripe := range s.Stripes {
		pairs = append(pairs, fmt.Sprintf(`"pv%d", %d`, stripe.Physical, stripe.Extent))
	}
	return fmt.Sprintf("type = \"striped\"\nstripe_count = %d\nstripe_size = %d\nstripes = [\n%s\n]", len(s.Stripes), StripeSize/sector, strings.Join(pairs, ",\n"))
}

// Chunks lists the pieces of physical volumes that make up a logical one, in order.
func (v Volume) Chunks(physical [][]byte) (chunks [][]byte) {
	for _, s := range v.Segments {
		for row := int64(0); s.Text == "" && row < s.Extents*ExtentSize/int64(len(s.Stripes)); row += StripeSize {
			for _, stripe := range s.Stripes {
				chunks = append(chunks, physical[stripe.Physical][FirstExtent+stripe.Extent*ExtentSize+row:][:StripeSize])
			}
		}
	}
	return chunks
}

// Gather returns what a logical volume holds.
func (v Volume) Gather(physical [][]byte) []byte { return slices.Concat(v.Chunks(physical)...) }

// Build returns the physical volumes.
func (g Group) Build() (physical [][]byte) {
	for i, size := range g.Sizes {
		physical = append(physical, make([]byte, size))
		g.writeLabel(physical[i], i)
		g.WriteArea(physical[i], AreaStart)
		g.WriteArea(physical[i], len(physical[i])-AreaSize)
	}
	for _, v := range g.Volumes {
		if rest := v.Contents; rest != nil {
			for _, chunk := range v.Chunks(physical) {
				rest = rest[copy(chunk, rest):]
			}
		}
	}
	return physical
}

// Files is [Group.Build], with each physical volume in an image of its own.
func (g Group) Files(t testing.TB) []string {
	t.Helper()
	return Files(t, g.Build()...)
}

// Files puts each of some contents in an image of its own.
func Files(t testing.TB, contents ...[]byte) (paths []string) {
	t.Helper()
	for _, data := range contents {
		paths = append(paths, testimage.Blank(t, 0))
		testenv.Check(t, os.WriteFile(paths[len(paths)-1], data, 0o644))
	}
	return paths
}

var le = binary.LittleEndian

func sum(data []byte) uint32 { return ^crc32.Update(^uint32(0xf597a6cf), crc32.IEEETable, data) }

func words(values ...int) (data []byte) {
	for _, value := range values {
		data = le.AppendUint64(data, uint64(value))
	}
	return data
}

func (g Group) writeLabel(pv []byte, index int) {
	const extension = 2 | 1<<32 // Version 2, of a volume that is in use.
	label := pv[sector : 2*sector]
	copy(label, slices.Concat(
		[]byte("LABELONE"), words(1), []byte("\x00\x00\x00\x00\x20\x00\x00\x00LVM2 001"+strings.ReplaceAll(g.UUID(fmt.Sprint("pv", index)), "-", "")),
		words(len(pv), FirstExtent, 0, 0, 0, AreaStart, AreaSize, len(pv)-AreaSize, AreaSize, 0, 0), le.AppendUint64(nil, extension),
	))
	le.PutUint32(label[16:], sum(label[20:]))
}

// WriteArea puts the group's metadata in the area at an offset of a physical volume.
func (g Group) WriteArea(pv []byte, start int) {
	area, text, at := pv[start:][:AreaSize], []byte(g.Text()+"\x00"), max(g.TextAt, sector)
	copy(area[sector:], text[copy(area[at:], text):])
	copy(area[4:], slices.Concat([]byte(" LVM2 x[5A%r0N*>\x01\x00\x00\x00"), words(start, AreaSize, at, len(text)), le.AppendUint32(nil, sum(text))))
	le.PutUint32(area, sum(area[4:sector]))
}

// Reseal makes the checksums of a physical volume's label and first area right again.
func Reseal(pv []byte) {
	le.PutUint32(pv[sector+16:], sum(pv[sector+20:2*sector]))
	area := pv[AreaStart:][:AreaSize]
	if at, length := le.Uint64(area[40:]), le.Uint64(area[48:]); at < AreaSize && length <= AreaSize-at {
		le.PutUint32(area[56:], sum(area[at:][:length]))
	}
	le.PutUint32(area, sum(area[4:sector]))
}
