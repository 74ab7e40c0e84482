package tree

import "github.com/imgnfs/imgnfs/volume"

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
		out = volume.Entry{Name: name, FileID: n.FileID, Next: next}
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
	first := slot(min(max(from, afterDotDot)-afterDotDot, volume.Cookie(d.used)))
	for c := range index.from(first) {
		out = volume.Entry{Name: c.Name, FileID: fileIDAt(v.slotOffset(d, c.slot)), Next: cookieAfter(c.slot)}
		if err := v.complete(&out, d, c.slot, detail); err != nil {
			return err
		}
		if !visit(&out) {
			return nil
		}
	}
	return d.damage
}

// complete reads a child's entry only if the listing needs it.
func (v *Volume) complete(out *volume.Entry, d *directory, s slot, detail volume.Detail) error {
	if detail == volume.NamesOnly && v.moved.IsNative(v.nodeID(location{d.id, s}), out.FileID) {
		return nil
	}
	n, err := v.child(d, s)
	if err == nil {
		out.FileID = n.FileID
	}
	switch {
	case detail == volume.WithAttrs && err == nil:
		out.Attr, out.AttrErr = v.attr(&n)
	case detail == volume.WithAttrs:
		out.AttrErr = err
	case !IsDamage(err):
		return err
	}
	return nil
}
