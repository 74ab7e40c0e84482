package xfs_test

import (
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/imgnfs/imgnfs/volume"
)

// node is what one reader sees at a path.
type node struct {
	volume.Attr
	contents []byte
	xattrs   map[string][]byte
}

// maxCompared is how much of a file's start, and of its end, is compared.
const maxCompared = 8 << 20

func comparedOffsets(size int64) []int64 {
	if size > maxCompared {
		return []int64{0, size - maxCompared}
	}
	return []int64{0}
}

func (n node) line(path string) string {
	var xattrs []string
	for name, value := range n.xattrs {
		xattrs = append(xattrs, fmt.Sprintf("%s=%x", name, crc32.ChecksumIEEE(value)))
	}
	slices.Sort(xattrs)
	stamp := func(t time.Time) string { return fmt.Sprintf("%d.%d", t.Unix(), t.Nanosecond()) }
	return fmt.Sprintf("%q inode %d %v links %d %d:%d size %d device %v %s %s %s sum %x, %d attributes %x\n",
		path, n.FileID, n.FileMode(), n.Links, n.UID, n.GID, n.Size, n.Device, stamp(n.Accessed), stamp(n.Modified), stamp(n.Changed),
		crc32.ChecksumIEEE(n.contents), len(xattrs), crc32.ChecksumIEEE([]byte(strings.Join(xattrs, "\n"))))
}

// view describes every path of a volume, in order. It lists a few entries at a time, and looks each one up.
func view(v volume.Volume) (lines []string, err error) {
	var describe func(path string, attr volume.Attr) error
	describe = func(path string, attr volume.Attr) error {
		n, err := readNode(v, attr)
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		lines = append(lines, n.line(path))
		for from, more := volume.Cookie(2), attr.Type == volume.Directory; more; {
			var page []volume.Entry
			if err := v.List(attr.Ref, from, volume.NamesOnly, func(e *volume.Entry) bool { page = append(page, *e); return len(page) < 50 }); err != nil {
				return fmt.Errorf("%s: %w", path, err)
			}
			for _, e := range page {
				child, err := v.Lookup(attr.Ref, e.Name)
				if err != nil {
					return fmt.Errorf("%s/%s: %w", path, e.Name, err)
				}
				if err := describe(path+"/"+e.Name, child); err != nil {
					return err
				}
				from = e.Next
			}
			more = len(page) > 0
		}
		return nil
	}
	root, err := v.Attr(v.Root())
	if err == nil {
		err = describe(".", root)
	}
	slices.Sort(lines)
	return lines, err
}

func readNode(v volume.Volume, attr volume.Attr) (node, error) {
	n := node{Attr: attr, xattrs: map[string][]byte{}}
	switch attr.Type {
	case volume.Regular:
		for _, off := range comparedOffsets(attr.Size) {
			part := make([]byte, min(attr.Size, maxCompared))
			if _, _, err := v.Read(attr.Ref, part, off); err != nil {
				return n, err
			}
			n.contents = append(n.contents, part...)
		}
	case volume.Symlink:
		target, err := v.ReadLink(attr.Ref)
		if n.contents = []byte(target); err != nil {
			return n, err
		}
	}
	reader := v.(volume.XattrReader)
	names, err := reader.ListXattrs(attr.Ref)
	for _, name := range names {
		if n.xattrs[name], err = reader.Xattr(attr.Ref, name); err != nil {
			break
		}
	}
	return n, err
}

func expectView(t *testing.T, v volume.Volume, want []string) {
	t.Helper()
	got, err := view(v)
	if err != nil {
		t.Fatalf("%v, with the conditions %v", err, v.Info().Conditions)
	}
	if !slices.Equal(got, want) {
		only := func(these, others []string) []string {
			return slices.DeleteFunc(slices.Clone(these), func(line string) bool { _, found := slices.BinarySearch(others, line); return found })
		}
		t.Fatalf("with the conditions %v (-Linux +ours):\n%.3000s", v.Info().Conditions, cmp.Diff(only(want, got), only(got, want)))
	}
}

func expectCondition(t *testing.T, v volume.Volume, kind volume.ConditionKind, text string) {
	t.Helper()
	if !slices.ContainsFunc(v.Info().Conditions, func(c volume.Condition) bool { return c.Kind == kind && strings.Contains(c.Detail, text) }) {
		t.Errorf("the conditions are %v, want %s with %q", v.Info().Conditions, kind, text)
	}
}
