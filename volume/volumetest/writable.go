package volumetest

import (
	"bytes"
	"errors"
	"testing"

	"github.com/imgnfs/imgnfs/volume"
)

// RunWritable checks that an engine keeps the contract of [volume.Writable] and [volume.Editor].
//
// Each check calls format for an empty volume with at least 256 KiB free. The function that it returns
// opens that volume, again after each Close. A clean-up that format registers finds it closed, and
// should run the format's own checker.
func RunWritable(t *testing.T, format func(testing.TB) (open func() volume.Writable)) {
	t.Helper()
	checks := []struct {
		name string
		run  func(*editing)
	}{
		{"Create", (*editing).creation},
		{"Names", (*editing).names},
		{"SpecialNodes", (*editing).specialNodes},
		{"Links", (*editing).links},
		{"Remove", (*editing).removal},
		{"Rename", (*editing).renaming},
		{"RenameRefusals", (*editing).renameRefusals},
		{"RenameCase", (*editing).renameCase},
		{"SlotReuse", (*editing).slotReuse},
		{"Gaps", (*editing).gaps},
		{"Limits", (*editing).limits},
		{"Times", (*editing).times},
		{"Rollback", (*editing).rollback},
		{"Verifier", (*editing).verifier},
	}
	for _, check := range checks {
		t.Run(check.name, func(t *testing.T) {
			s := &editing{T: t, open: format(t)}
			s.volume = s.open()
			s.root, s.info = s.volume.Root(), s.volume.Info()
			defer func() { s.expect(s.volume.Close(), nil) }()
			check.run(s)
		})
	}
}

type editing struct {
	*testing.T
	open   func() volume.Writable
	volume volume.Writable
	root   volume.Ref
	info   volume.Info
}

func (s *editing) expect(err, want error) {
	s.Helper()
	if !errors.Is(err, want) {
		s.Fatalf("got %v, want %v", err, want)
	}
}

func (s *editing) reopen() {
	s.Helper()
	s.expect(s.volume.Close(), nil)
	s.volume = s.open()
}

func (s *editing) update(change func(volume.Editor) error) error {
	return s.volume.Update(volume.Transaction{}, change)
}

func (s *editing) tryCreate(dir volume.Ref, name string, node volume.NewNode) (attr volume.Attr, err error) {
	err = s.update(func(e volume.Editor) (err error) {
		attr, err = e.Create(dir, name, node)
		return err
	})
	return attr, err
}

func (s *editing) create(dir volume.Ref, name string, kind volume.Type) volume.Ref {
	s.Helper()
	attr, err := s.tryCreate(dir, name, volume.NewNode{Type: kind, Mode: 0o755})
	s.expect(err, nil)
	return attr.Ref
}

func (s *editing) write(file volume.Ref, p []byte, off int64) error {
	return s.update(func(e volume.Editor) error { return e.Write(file, p, off) })
}

func (s *editing) set(node volume.Ref, settings volume.Settings) error {
	return s.update(func(e volume.Editor) error { return e.SetAttr(node, settings) })
}

func (s *editing) remove(dir volume.Ref, name string) error {
	return s.update(func(e volume.Editor) error { return e.Remove(dir, name) })
}

func (s *editing) rename(fromDir volume.Ref, fromName string, toDir volume.Ref, toName string) error {
	return s.update(func(e volume.Editor) error { return e.Rename(fromDir, fromName, toDir, toName) })
}

func (s *editing) attr(node volume.Ref) volume.Attr {
	s.Helper()
	attr, err := s.volume.Attr(node)
	s.expect(err, nil)
	return attr
}

func (s *editing) expectAt(path string, want volume.Ref) {
	s.Helper()
	if got := Find(s, s.volume, path).Ref; got != want {
		s.Fatalf("%s is %+v, want %+v", path, got, want)
	}
}

func (s *editing) expectAbsent(dir volume.Ref, name string) {
	s.Helper()
	_, err := s.volume.Lookup(dir, name)
	s.expect(err, volume.ErrNotExist)
}

func (s *editing) expectStale(node volume.Ref) {
	s.Helper()
	_, err := s.volume.Attr(node)
	s.expect(err, volume.ErrStale)
	s.expect(s.set(node, volume.Settings{Mode: new(volume.Mode(0o700))}), volume.ErrStale)
}

// expectEnd checks a file from an offset to its end.
func (s *editing) expectEnd(file volume.Ref, off int64, want []byte) {
	s.Helper()
	got := bytes.Repeat([]byte{0xAA}, len(want)+1)
	if n, _, err := s.volume.Read(file, got, off); err != nil || !bytes.Equal(got[:n], want) {
		s.Fatalf("read %d bytes at %d, %v; they are not the %d that belong there", n, off, err, len(want))
	}
}
