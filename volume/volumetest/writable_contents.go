package volumetest

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/volume"
)

func (s *editing) gaps() {
	file, ones := s.create(s.root, "file", volume.Regular), bytes.Repeat([]byte{1}, 20_000)
	s.expect(s.write(file, ones, 0), nil)
	s.expect(s.set(file, volume.Settings{Size: new(int64(100))}), nil)
	s.expect(s.set(file, volume.Settings{Size: new(int64(5000))}), nil)
	s.expect(s.set(file, volume.Settings{Size: new(int64(4000))}), nil)
	s.expect(s.write(file, ones[:10], 30_000), nil)
	s.expect(s.write(file, ones[:1], 15_000), nil)
	s.expect(s.write(file, nil, 90_000), nil)
	for range 2 {
		s.expectEnd(file, 0, slices.Concat(ones[:100], make([]byte, 14_900), ones[:1], make([]byte, 14_999), ones[:10]))
		s.reopen()
	}
}

func (s *editing) limits() {
	file, limit := s.create(s.root, "file", volume.Regular), s.info.MaxFileSize
	s.expect(s.write(s.root, []byte{1}, 0), volume.ErrIsDir)
	s.expect(s.set(s.root, volume.Settings{Size: new(int64(0))}), volume.ErrIsDir)
	s.expect(s.write(file, []byte{1}, -1), volume.ErrInvalid)
	s.expect(s.set(file, volume.Settings{Size: new(int64(-1))}), volume.ErrInvalid)
	s.expect(s.write(file, []byte{1, 2}, limit-1), volume.ErrTooBig)
	s.expect(s.write(file, []byte{1, 2}, math.MaxInt64), volume.ErrTooBig)

	// The last byte is within reach where there are holes, and else needs more than the volume has.
	before := s.usage()
	if err := s.write(file, []byte{7}, limit-1); errors.Is(err, volume.ErrNoSpace) {
		s.expectEnd(file, 0, nil)
	} else {
		s.expect(err, nil)
		s.reopen()
		s.expectEnd(file, limit-3, []byte{0, 0, 7})
		s.expect(s.set(file, volume.Settings{Size: new(int64(0))}), nil)
	}
	if after := s.usage(); after != before {
		s.Errorf("the usage went from %+v to %+v", before, after)
	}
}

func (s *editing) usage() volume.Usage {
	s.Helper()
	usage, err := s.volume.Usage()
	s.expect(err, nil)
	return usage
}

func (s *editing) times() {
	dir := s.create(s.root, "dir", volume.Directory)
	file := s.create(dir, "file", volume.Regular)
	// These come well within one tick of any format's clock.
	for i, c := range []struct {
		node   volume.Ref
		change func() error
	}{
		{file, func() error { return s.write(file, []byte{1}, 0) }},
		{file, func() error { return s.write(file, []byte{2}, 0) }},
		{file, func() error { return s.set(file, volume.Settings{Size: new(int64(0))}) }},
		{dir, func() error { return s.rename(dir, "file", s.root, "file") }},
		{s.root, func() error { return s.rename(s.root, "file", dir, "file") }},
	} {
		before := s.attr(c.node)
		s.expect(c.change(), nil)
		if after := s.attr(c.node); after.Modified.Equal(before.Modified) || after.Changed.Equal(before.Changed) {
			s.Errorf("change %d left a time as it was: %+v", i, after)
		}
	}
	when := time.Date(2011, 3, 4, 5, 6, 8, 0, time.UTC)
	s.expect(s.set(file, volume.Settings{Modified: &when}), nil)
	s.expect(s.rename(dir, "file", dir, "renamed"), nil)
	for range 2 {
		if got := s.attr(file).Modified; !got.Equal(when) {
			s.Errorf("modified at %v, want %v", got, when)
		}
		s.reopen()
	}
	start := time.Now()
	s.expect(s.write(file, []byte{3}, 0), nil)
	s.reopen()
	if got := s.attr(file).Modified; got.Before(start.Add(-s.info.TimeResolution - time.Second)) {
		s.Errorf("a write at %v is stored as of %v", start, got)
	}
}

func (s *editing) rollback() {
	file := s.create(s.root, "file", volume.Regular)
	s.expect(s.write(file, []byte("before"), 0), nil)
	usage, attr, root := s.usage(), s.attr(file), s.attr(s.root)
	abandoned := errors.New("abandoned")
	s.expect(s.update(func(e volume.Editor) error {
		dir, err := e.Create(s.root, "dir", volume.NewNode{Type: volume.Directory, Mode: 0o755})
		s.expect(errors.Join(err, e.Write(file, make([]byte, 50_000), 0), e.Rename(s.root, "file", dir.Ref, "moved")), nil)
		if seen, err := e.Lookup(dir.Ref, "moved"); err != nil || seen.Size != 50_000 {
			s.Errorf("the transaction sees its own file as %+v, %v", seen, err)
		}
		return abandoned
	}), abandoned)
	s.expectAbsent(s.root, "dir")
	s.expectAt("file", file)
	s.expectEnd(file, 0, []byte("before"))
	if s.usage() != usage || !sameAttr(s.attr(file), attr) || !sameAttr(s.attr(s.root), root) {
		s.Error("the usage or some attributes changed")
	}
}

func (s *editing) verifier() {
	want := volume.Verifier{1, 2, 3, 4, 5, 6, 7, 8}
	made, err := s.tryCreate(s.root, "file", volume.NewNode{Type: volume.Regular, Verifier: &want})
	s.expect(err, nil)
	kept := func() (same bool) {
		s.expect(s.update(func(e volume.Editor) error {
			got, ok := e.Verifier(made.Ref)
			same = ok && got == want
			return nil
		}), nil)
		return same
	}
	if s.reopen(); !kept() {
		s.Error("the verifier did not outlive a restart")
	}
	if s.expect(s.write(made.Ref, []byte{1}, 0), nil); kept() {
		s.Error("the verifier outlived a change")
	}
}
