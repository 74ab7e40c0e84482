package volumetest

import (
	"fmt"
	"math"
	"strings"

	"github.com/imgnfs/imgnfs/volume"
)

var plainFile = volume.NewNode{Type: volume.Regular, Mode: 0o644}

func (s *editing) creation() {
	dir := s.create(s.root, "dir", volume.Directory)
	made, err := s.tryCreate(dir, "file", volume.NewNode{Type: volume.Regular, Mode: 0o640, UID: 70_000, GID: 80_000})
	s.expect(err, nil)
	if got := s.attr(made.Ref); !sameAttr(got, made) || got.Type != volume.Regular || got.Size != 0 || got.Links != 1 {
		s.Errorf("made %+v, and found %+v", made, got)
	}
	s.reopen()
	s.expectAt("dir/file", made.Ref)
	s.expectAt("dir/..", s.root)
	if got := s.attr(made.Ref); s.info.Features.Has(volume.Owners) && (got.Mode != 0o640 || got.UID != 70_000 || got.GID != 80_000) {
		s.Errorf("the mode and owner are %o %d:%d", got.Mode, got.UID, got.GID)
	}
	_, err = s.tryCreate(made.Ref, "inside", plainFile)
	s.expect(err, volume.ErrNotDir)
}

func (s *editing) names() {
	longest := strings.Repeat("n", s.info.MaxNameLength)
	s.expectAt(longest, s.create(s.root, longest, volume.Regular))
	for name, want := range map[string]error{
		longest: volume.ErrExist, ".": volume.ErrExist, "..": volume.ErrExist, longest + "n": volume.ErrNameTooLong,
		"": volume.ErrInvalid, "a/b": volume.ErrInvalid, "nul\x00": volume.ErrInvalid,
	} {
		_, err := s.tryCreate(s.root, name, plainFile)
		s.expect(err, want)
	}
	_, err := s.tryCreate(s.root, strings.ToUpper(longest), plainFile)
	if s.info.Features.Has(volume.FoldsCase) {
		s.expect(err, volume.ErrExist)
	} else {
		s.expect(err, nil)
	}
}

func (s *editing) specialNodes() {
	for i, node := range []volume.NewNode{
		{Type: volume.Symlink, Target: "short"},
		{Type: volume.Symlink, Target: strings.Repeat("long/", 100)},
		{Type: volume.CharDevice, Device: volume.Device{Major: 1, Minor: 3}},
		{Type: volume.BlockDevice, Device: volume.Device{Major: 300, Minor: 70_000}},
		{Type: volume.FIFO},
		{Type: volume.Socket},
	} {
		needs := volume.Owners
		if node.Type == volume.Symlink {
			needs = volume.Symlinks
		}
		made, err := s.tryCreate(s.root, fmt.Sprint(i), node)
		if !s.info.Features.Has(needs) {
			s.expect(err, volume.ErrUnsupported)
			continue
		}
		s.expect(err, nil)
		s.reopen()
		target, _ := s.volume.ReadLink(made.Ref)
		if got := s.attr(made.Ref); got.Type != node.Type || got.Device != node.Device || target != node.Target {
			s.Errorf("made %+v, and found %+v with target %q", node, got, target)
		}
		s.expect(s.write(made.Ref, []byte{1}, 0), volume.ErrInvalid)
		s.expect(s.remove(s.root, fmt.Sprint(i)), nil)
	}
}

func (s *editing) links() {
	file, dir := s.create(s.root, "file", volume.Regular), s.create(s.root, "dir", volume.Directory)
	link := func(node volume.Ref, name string) error {
		return s.update(func(e volume.Editor) error { return e.Link(node, dir, name) })
	}
	if !s.info.Features.Has(volume.HardLinks) {
		s.expect(link(file, "second"), volume.ErrUnsupported)
		return
	}
	s.expect(link(file, "second"), nil)
	s.expect(link(file, "second"), volume.ErrExist)
	s.expect(link(dir, "loop"), volume.ErrPermission)
	// Renaming one link onto another does nothing.
	s.expect(s.rename(s.root, "file", dir, "second"), nil)
	if links := s.attr(file).Links; links != 2 {
		s.Errorf("%d links, want 2", links)
	}
	s.expect(s.remove(s.root, "file"), nil)
	s.expectAt("dir/second", file)
	s.expect(s.remove(dir, "second"), nil)
	s.expectStale(file)
}

func (s *editing) removal() {
	dir := s.create(s.root, "dir", volume.Directory)
	file := s.create(dir, "file", volume.Regular)
	s.expect(s.remove(s.root, "dir"), volume.ErrNotEmpty)
	s.expect(s.remove(dir, "."), volume.ErrInvalid)
	s.expect(s.remove(dir, "absent"), volume.ErrNotExist)
	s.expect(s.remove(dir, "file"), nil)
	s.expect(s.remove(s.root, "dir"), nil)
	s.expectAbsent(s.root, "dir")
	s.expectStale(file)
	_, err := s.tryCreate(dir, "orphan", plainFile)
	s.expect(err, volume.ErrStale)
}

func (s *editing) renaming() {
	from, to := s.create(s.root, "from", volume.Directory), s.create(s.root, "to", volume.Directory)
	dir := s.create(from, "dir", volume.Directory)
	file, victim := s.create(dir, "file", volume.Regular), s.create(dir, "victim", volume.Regular)
	emptyDir, id := s.create(to, "moved", volume.Directory), s.attr(file).FileID
	s.expect(s.write(file, []byte("kept"), 0), nil)
	s.expect(s.write(victim, []byte("replaced"), 0), nil)
	s.expect(s.rename(dir, "file", dir, "victim"), nil)
	s.expect(s.rename(from, "dir", to, "moved"), nil)
	s.expect(s.remove(s.root, "from"), nil)
	for range 2 {
		// By Ref first, as a client does after a restart.
		s.expectEnd(file, 0, []byte("kept"))
		s.expectAt("to/moved/victim", file)
		s.expectAt("to/moved/..", to)
		s.expectAbsent(dir, "file")
		s.expectStale(victim)
		s.expectStale(emptyDir)
		if got := s.attr(file).FileID; got != id {
			s.Errorf("the file id went from %d to %d", id, got)
		}
		s.reopen()
	}
}

func (s *editing) renameRefusals() {
	inner := s.create(s.create(s.root, "full", volume.Directory), "inner", volume.Directory)
	s.create(s.root, "empty", volume.Directory)
	s.create(s.root, "file", volume.Regular)
	s.expect(s.rename(s.root, "absent", s.root, "new"), volume.ErrNotExist)
	s.expect(s.rename(s.root, "empty", s.root, "full"), volume.ErrNotEmpty)
	s.expect(s.rename(s.root, "empty", s.root, "file"), volume.ErrNotDir)
	s.expect(s.rename(s.root, "file", s.root, "empty"), volume.ErrIsDir)
	s.expect(s.rename(s.root, "full", inner, "itself"), volume.ErrInvalid)
	s.expect(s.rename(s.root, "file", inner, ".."), volume.ErrInvalid)
	s.expect(s.rename(s.root, "file", s.root, strings.Repeat("n", s.info.MaxNameLength+1)), volume.ErrNameTooLong)
	s.expect(s.rename(s.root, "file", s.root, "file"), nil)
}

func (s *editing) renameCase() {
	dir := s.create(s.root, "dir", volume.Directory)
	file, old := s.create(dir, "name.txt", volume.Regular), "name.txt"
	for _, name := range []string{"NAME.TXT", "Name.txt", "name.TXT"} {
		s.expect(s.rename(dir, old, dir, name), nil)
		listed := suite{T: s.T, volume: s.volume}.list(dir, 0, volume.WithAttrs, math.MaxInt)
		if old = name; len(listed) != 3 || listed[2].Name != name || listed[2].Attr.Ref != file {
			s.Fatalf("want only %q, and found %+v", name, listed)
		}
	}
}

// slotReuse is the case that formats without inodes find hard.
func (s *editing) slotReuse() {
	dir := s.create(s.root, "dir", volume.Directory)
	moved := s.attr(s.create(s.root, "a", volume.Regular))
	s.expect(s.rename(s.root, "a", dir, "a"), nil)
	var dead []volume.Ref
	for i := range 12 {
		successor := s.attr(s.create(s.root, "b", volume.Regular))
		if i%4 == 0 {
			s.reopen()
		}
		s.expectAt("dir/a", moved.Ref)
		if successor.Ref == moved.Ref || successor.FileID == moved.FileID || s.attr(moved.Ref).FileID != moved.FileID {
			s.Fatalf("%+v is taken for %+v", successor, moved)
		}
		for _, ref := range dead {
			s.expectStale(ref)
		}
		s.expect(s.remove(s.root, "b"), nil)
		dead = append(dead, successor.Ref)
	}
}
