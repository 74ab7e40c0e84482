package volumetest

import (
	"errors"
	"math"
	"path"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/volume"
)

func (s suite) list(dir volume.Ref, from volume.Cookie, detail volume.Detail, limit int) []volume.Entry {
	var entries []volume.Entry
	err := s.volume.List(dir, from, detail, func(e *volume.Entry) bool {
		entries = append(entries, *e)
		return len(entries) < limit
	})
	if err != nil || len(entries) > limit {
		s.Errorf("listing %+v from %d: %d entries, %v", dir, from, len(entries), err)
	}
	return entries
}

func (s suite) listings() {
	for dir, want := range s.tree.directories() {
		ref := s.find(dir).Ref
		var names []string
		var last volume.Cookie
		for _, e := range s.list(ref, 0, volume.WithAttrs, math.MaxInt) {
			if e.Next <= last || e.Next > math.MaxInt32 {
				s.Errorf("%s: cookie %d of %q follows %d, or needs more than 31 bits", dir, e.Next, e.Name, last)
			}
			last = e.Next
			attr, err := s.volume.Lookup(ref, e.Name)
			if err != nil || e.AttrErr != nil || !sameAttr(attr, e.Attr) || e.FileID != attr.FileID {
				s.Errorf("%s: listed %+v, but Lookup gives %+v, %v", dir, e, attr, err)
			}
			if dir != "." || e.Name != "lost+found" {
				names = append(names, e.Name)
			}
		}
		if len(names) < 2 || names[0] != "." || names[1] != ".." {
			s.Fatalf("%s: the listing %q does not start with the dot entries", dir, names)
		}
		if got := slices.Sorted(slices.Values(names[2:])); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
			s.Errorf("%s: listed %q, want %q", dir, got, want)
		}
	}
}

func (s suite) listingsResume() {
	for dir := range s.tree.directories() {
		ref := s.find(dir).Ref
		var from volume.Cookie
		for _, want := range s.list(ref, 0, volume.WithAttrs, math.MaxInt) {
			got := s.list(ref, from, volume.NamesOnly, 1)
			if len(got) != 1 || got[0].Name != want.Name || got[0].Next != want.Next || got[0].FileID != want.FileID {
				s.Fatalf("%s: cookie %d resumes at %+v, want %q", dir, from, got, want.Name)
			}
			// A cookie that no entry gave must not fail or restart the listing.
			if odd := s.list(ref, want.Next+1, volume.NamesOnly, 1); len(odd) == 1 && odd[0].Next <= want.Next {
				s.Fatalf("%s: cookie %d goes back to %q", dir, want.Next+1, odd[0].Name)
			}
			from = want.Next
		}
		for _, end := range []volume.Cookie{from, 1 << 40, math.MaxUint64} {
			if rest := s.list(ref, end, volume.NamesOnly, 1); len(rest) != 0 {
				s.Errorf("%s: cookie %d is at or past the end, yet gives %q", dir, end, rest[0].Name)
			}
		}
	}
}

func (s suite) parents() {
	for dir := range s.tree.directories() {
		// A fresh volume has never walked down to the directory.
		got, err := s.open(s).Lookup(s.find(dir).Ref, "..")
		if want := s.find(path.Dir(dir)); err != nil || !sameAttr(got, want) {
			s.Errorf("%s/..: got %+v, %v; want %+v", dir, got, err, want)
		}
	}
}

func (s suite) letterCase() {
	stored := map[string]bool{}
	for _, f := range s.tree {
		stored[f.Path] = true
	}
	for _, f := range s.tree {
		dir, upper := path.Dir(f.Path), strings.ToUpper(path.Base(f.Path))
		if stored[path.Join(dir, upper)] {
			continue
		}
		got, err := s.volume.Lookup(s.find(dir).Ref, upper)
		if s.volume.Info().Features.Has(volume.FoldsCase) {
			if err != nil || got.Ref != s.find(f.Path).Ref {
				s.Errorf("%s is not found as %q: %v", f.Path, upper, err)
			}
		} else if !errors.Is(err, volume.ErrNotExist) {
			s.Errorf("%s as %q: got %v, want no such name", f.Path, upper, err)
		}
	}
}
