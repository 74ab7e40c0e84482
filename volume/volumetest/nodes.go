package volumetest

import (
	"errors"
	"math"
	"math/rand/v2"
	"strings"

	"github.com/imgnfs/imgnfs/volume"
)

func (s suite) attributes() {
	extraLinks := map[string]uint32{}
	for _, f := range s.tree {
		extraLinks[f.LinkOf]++
	}
	owners := map[volume.FileID]string{s.find(".").FileID: "."}
	for _, f := range s.tree {
		got := s.find(f.Path)
		if again, err := s.volume.Attr(got.Ref); err != nil || !sameAttr(again, got) {
			s.Errorf("%s: Attr gives %+v, %v; Lookup gave %+v", f.Path, again, err, got)
		}
		if f.LinkOf != "" {
			if first := s.find(f.LinkOf); !sameAttr(first, got) {
				s.Errorf("%s: %+v differs from its hard link's %+v", f.Path, got, first)
			}
			continue
		}
		if other, taken := owners[got.FileID]; taken || got.FileID == 0 {
			s.Errorf("%s: file id %d is zero or also that of %q", f.Path, got.FileID, other)
		}
		owners[got.FileID] = f.Path
		if f.Type != volume.Directory && got.Links != 1+extraLinks[f.Path] {
			s.Errorf("%s: %d links, want %d", f.Path, got.Links, 1+extraLinks[f.Path])
		}
		s.compare(f, got)
	}
}

func (s suite) compare(want File, got volume.Attr) {
	if got.Type != want.Type || got.Device != want.Device {
		s.Errorf("%s: type %d, device %v; want %d, %v", want.Path, got.Type, got.Device, want.Type, want.Device)
	}
	if !want.Modified.IsZero() && !got.Modified.Equal(want.Modified) {
		s.Errorf("%s: modified %v, want %v", want.Path, got.Modified, want.Modified)
	}
	if s.volume.Info().Features.Has(volume.Owners) && (got.Mode != want.Mode || got.UID != want.UID || got.GID != want.GID) {
		s.Errorf("%s: %o %d:%d, want %o %d:%d", want.Path, got.Mode, got.UID, got.GID, want.Mode, want.UID, want.GID)
	}
	if want.Type == volume.Regular && got.Size != want.Size {
		s.Errorf("%s: size %d, want %d", want.Path, got.Size, want.Size)
	}
	if want.Type == volume.Symlink {
		target, err := s.volume.ReadLink(got.Ref)
		if err != nil || target != want.Target || got.Size != int64(len(target)) {
			s.Errorf("%s: target %q of size %d, %v; want %q", want.Path, target, got.Size, err, want.Target)
		}
	}
}

func sameAttr(a, b volume.Attr) bool {
	for _, attr := range []*volume.Attr{&a, &b} {
		attr.Accessed, attr.Modified, attr.Changed = attr.Accessed.UTC(), attr.Modified.UTC(), attr.Changed.UTC()
	}
	return a == b
}

func (s suite) refusals() {
	expect := func(what string, err, want error) {
		s.Helper()
		if !errors.Is(err, want) {
			s.Errorf("%s: got %v, want %v", what, err, want)
		}
	}
	root := s.volume.Root()
	for _, name := range []string{"no such name", "", "a/b", "nul\x00"} {
		_, err := s.volume.Lookup(root, name)
		expect("Lookup of "+name, err, volume.ErrNotExist)
	}
	_, err := s.volume.Lookup(root, strings.Repeat("n", s.volume.Info().MaxNameLength+1))
	expect("Lookup of a long name", err, volume.ErrNameTooLong)

	tried := map[volume.Type]bool{}
	for _, f := range s.tree {
		if f.LinkOf != "" || tried[f.Type] {
			continue
		}
		tried[f.Type] = true
		ref := s.find(f.Path).Ref
		if f.Type != volume.Directory {
			_, err := s.volume.Lookup(ref, ".")
			expect("Lookup in "+f.Path, err, volume.ErrNotDir)
			expect("List of "+f.Path, s.volume.List(ref, 0, volume.NamesOnly, everyEntry), volume.ErrNotDir)
		}
		if f.Type != volume.Symlink {
			_, err := s.volume.ReadLink(ref)
			expect("ReadLink of "+f.Path, err, volume.ErrInvalid)
		}
		want, off := volume.ErrInvalid, int64(0)
		switch f.Type {
		case volume.Directory:
			want = volume.ErrIsDir
		case volume.Regular:
			off = -1
		}
		_, _, err := s.volume.Read(ref, make([]byte, 1), off)
		expect("Read of "+f.Path, err, want)
		expect("Map of "+f.Path, s.volume.Map(ref, off, 1, func(volume.Extent) bool { return true }), want)
	}
}

func everyEntry(*volume.Entry) bool { return true }

func (s suite) staleRefs() {
	refs := []volume.Ref{{ID: math.MaxUint64}, {ID: math.MaxUint32}, {ID: 1 << 40}}
	random := rand.New(rand.NewPCG(1, 1))
	for range 2000 {
		refs = append(refs, volume.Ref{
			ID:         volume.NodeID(random.Uint64() >> random.IntN(64)),
			Generation: volume.Generation(random.Uint32()),
		})
	}
	for _, f := range append(Tree{{Path: "."}}, s.tree...) {
		ref := s.find(f.Path).Ref
		refs = append(refs,
			volume.Ref{ID: ref.ID, Generation: ref.Generation + 1},
			volume.Ref{ID: ref.ID | 1<<63, Generation: ref.Generation})
	}
	for _, ref := range refs {
		_, attrErr := s.volume.Attr(ref)
		_, lookupErr := s.volume.Lookup(ref, ".")
		_, linkErr := s.volume.ReadLink(ref)
		_, _, readErr := s.volume.Read(ref, nil, 0)
		for _, err := range []error{attrErr, lookupErr, linkErr, readErr, s.volume.List(ref, 0, volume.NamesOnly, everyEntry)} {
			if !errors.Is(err, volume.ErrStale) {
				s.Fatalf("%+v: got %v, want a stale ref", ref, err)
			}
		}
	}
}

func (s suite) refsOutliveReopening() {
	reopened := s.open(s)
	if reopened.Info().Identity != s.volume.Info().Identity || reopened.Root() != s.volume.Root() {
		s.Error("the identity or the root changed")
	}
	// Backwards, so that no directory is seen before its contents.
	for i := range s.tree {
		path := s.tree[len(s.tree)-1-i].Path
		want := s.find(path)
		if got, err := reopened.Attr(want.Ref); err != nil || !sameAttr(got, want) {
			s.Errorf("%s: got %+v, %v; want %+v", path, got, err, want)
		}
	}
}

func (s suite) usage() {
	var used int64
	for _, f := range s.tree {
		if f.LinkOf == "" && !s.volume.Info().Features.Has(volume.CountsUncompressed) {
			used += s.find(f.Path).Used
		}
	}
	u, err := s.volume.Usage()
	if err != nil || u.AvailableBytes < 0 || u.AvailableBytes > u.FreeBytes || u.FreeBytes+used > u.TotalBytes || u.FreeNodes > u.TotalNodes {
		s.Errorf("usage %+v, %v, with %d bytes in files", u, err, used)
	}
}
