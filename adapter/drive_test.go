package adapter_test

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume"
)

// usbReader is a file that is overwritten in place. Like a USB reader, it tells nothing about its card.
type usbReader struct {
	served
	drive   *adapter.Drive
	path    string
	options adapter.Options
}

func newUSBReader(t *testing.T) *usbReader {
	t.Helper()
	r := &usbReader{
		served: served{T: t, Exports: new(adapter.Exports)}, path: filepath.Join(t.TempDir(), "reader"),
		options: adapter.Options{Writable: true, Removable: true, StateDir: t.TempDir(), Logger: slog.New(slog.DiscardHandler)},
	}
	r.attach()
	t.Cleanup(func() { _ = r.drive.Close(context.WithoutCancel(t.Context())) })
	return r
}

func (r *usbReader) attach() {
	var err error
	r.drive, err = r.Attach(r.Context(), "x", r.path, r.options)
	testenv.Check(r, err)
}

func (r *usbReader) await(state adapter.DriveState) {
	r.Helper()
	for deadline := time.Now().Add(time.Minute); r.drive.Status().State != state; time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.Fatalf("the drive is %+v, want %s", r.drive.Status(), state)
		}
	}
}

// swap ejects any card, puts in another, and returns the one that came out.
func (r *usbReader) swap(contents []byte) []byte {
	r.Helper()
	if err := r.drive.Eject(r.Context()); !errors.Is(err, adapter.ErrNoCard) {
		testenv.Check(r, err)
	}
	old, _ := os.ReadFile(r.path)
	testenv.Check(r, errors.Join(os.WriteFile(r.path+".new", contents, 0o644), r.overwrite()))
	testenv.Check(r, r.drive.Uneject(r.Context()))
	return old
}

// overwrite keeps the reader's inode, and never shows half a card.
func (r *usbReader) overwrite() error {
	file, err := os.OpenFile(r.path, os.O_WRONLY, 0)
	if err != nil {
		return os.Rename(r.path+".new", r.path)
	}
	contents, readErr := os.ReadFile(r.path + ".new")
	_, err = file.Write(contents)
	return errors.Join(readErr, err, file.Close())
}

func (r *usbReader) handles() (handles []adapter.Handle) {
	for _, path := range []string{"/p1", "/p1/config.txt", "/p2", "/p2/etc/hostname"} {
		handles = append(handles, r.node(path).Handle())
	}
	return handles
}

func (r *usbReader) expect(handles []adapter.Handle, want error) {
	r.Helper()
	for i, handle := range handles {
		if _, err := r.Resolve(handle[:]); !errors.Is(err, want) {
			r.Errorf("handle %d gives %v, want %v", i, err, want)
		}
	}
}

func TestHandlesTellACardFromItsClones(t *testing.T) {
	flashed, err := os.ReadFile(card)
	testenv.Check(t, err)
	r := newUSBReader(t)
	r.await(adapter.Unplugged)
	folder := []adapter.Handle{r.node("/").Handle()}
	write := func(text string) {
		for _, path := range []string{"/p1/config.txt", "/p2/etc/hostname"} {
			_, err := r.node(path).Write(root, []byte(text), 0, adapter.Stable)
			testenv.Check(t, err)
		}
	}

	r.swap(flashed)
	ofFirst := r.handles()
	write("one")
	first := r.swap(flashed)
	r.expect(ofFirst, volume.ErrStale)
	ofSecond := r.handles()
	write("two")
	second := r.swap(first)
	r.expect(ofFirst, nil)
	r.expect(ofSecond, volume.ErrStale)

	testenv.Check(t, r.drive.Close(t.Context()))
	r.expect(folder, volume.ErrStale)
	r.attach()
	r.await(adapter.Serving)
	r.expect(ofFirst, nil)
	r.swap(second)
	r.expect(ofFirst, volume.ErrStale)
	r.expect(append(ofSecond, folder...), nil)
}

func TestADriveFollowsItsFile(t *testing.T) {
	r := newUSBReader(t)
	testenv.Check(t, os.WriteFile(r.path, make([]byte, mib), 0o644))
	r.await(adapter.Unusable)
	flashed, err := os.ReadFile(card)
	testenv.Check(t, errors.Join(err, os.WriteFile(r.path+".new", flashed, 0o644), os.Rename(r.path+".new", r.path)))
	r.await(adapter.Serving)
	before := r.node("/").Attr.Modified
	testenv.Check(t, r.tree().MkdirAll("/p2/made", 0o755))

	// The old file is still there to be left whole.
	testenv.Check(t, os.Rename(r.path, r.path+".old"))
	r.await(adapter.Unplugged)
	if top := r.node("/"); len(r.entries(top, root)) != 2 || !top.Attr.Modified.After(before) {
		t.Errorf("the empty folder is %+v", top.Attr)
	}
	old := serve(t, r.path+".old")
	if info := old.node("/p2/made").Export().Info(); len(info.Conditions) > 0 {
		t.Error(info.Conditions)
	}
}

func TestAnEjectedImageIsFreeForOthers(t *testing.T) {
	flashed, err := os.ReadFile(card)
	path := filepath.Join(t.TempDir(), "card.img")
	testenv.Check(t, errors.Join(err, os.WriteFile(path, flashed, 0o644)))
	s := served{T: t, Exports: new(adapter.Exports)}
	drive, err := s.Attach(t.Context(), "x", path, adapter.Options{Writable: true})
	testenv.Check(t, err)
	node := s.node("/p1/config.txt")
	if _, err := s.Attach(t.Context(), "y", path, adapter.Options{}); !errors.Is(err, disk.ErrBusy) {
		t.Errorf("a second drive got %v", err)
	}

	testenv.Check(t, drive.Eject(t.Context()))
	if _, err := node.Write(root, []byte("late"), 0, adapter.Stable); !errors.Is(err, volume.ErrStale) {
		t.Errorf("a call that was under way got %v", err)
	}
	other, err := s.Attach(t.Context(), "y", path, adapter.Options{})
	testenv.Check(t, err)
	testenv.Check(t, errors.Join(other.Close(t.Context()), drive.Uneject(t.Context())))
	if s.node("/p1/config.txt").Handle() != node.Handle() {
		t.Error("the handle changed")
	}
	testenv.Check(t, drive.Close(t.Context()))
}
