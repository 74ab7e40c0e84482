package fat

import (
	"sort"

	"github.com/imgnfs/imgnfs/volume"
)

// The dot entries take the first two positions, also in the root, which does not store them.
// The slots follow.
const (
	afterDot volume.Cookie = iota + 1
	afterDotDot
)

func cookieAfter(s slot) volume.Cookie { return afterDotDot + volume.Cookie(s) + 1 }

// List implements [volume.Volume]. A damaged directory fails after its last readable entry.
func (v *Volume) List(dir volume.Ref, from volume.Cookie, detail volume.Detail, visit func(*volume.Entry) bool) error {
	self, err := v.resolveDirectory(dir)
	if err != nil {
		return err
	}
	d, err := v.enter(&self)
	if err != nil {
		return err
	}
	var out volume.Entry
	visitDot := func(name string, n *node, next volume.Cookie) bool {
		out = volume.Entry{Name: name, FileID: n.fileID, Next: next}
		if detail == volume.WithAttrs {
			out.Attr, out.AttrErr = v.attr(n)
		}
		return visit(&out)
	}
	if from < afterDot && !visitDot(".", &self, afterDot) {
		return nil
	}
	if from < afterDotDot {
		parent, err := v.parent(&self)
		if err != nil || !visitDot("..", &parent, afterDotDot) {
			return err
		}
	}

	index, err := v.nameIndex(d)
	if err != nil {
		return err
	}
	start := sort.Search(len(index.children), func(i int) bool { return cookieAfter(index.children[i].slot) > from })
	for _, c := range index.children[start:] {
		out = volume.Entry{Name: c.name, FileID: fileIDAt(v.slotOffset(d, c.slot)), Next: cookieAfter(c.slot)}
		if detail == volume.WithAttrs {
			out.Attr, out.AttrErr = v.childAttr(d, c.slot)
		}
		if !visit(&out) {
			return nil
		}
	}
	return d.damage
}

func (v *Volume) childAttr(d *directory, s slot) (volume.Attr, error) {
	n, err := v.child(d, s)
	if err != nil {
		return volume.Attr{}, err
	}
	return v.attr(&n)
}
