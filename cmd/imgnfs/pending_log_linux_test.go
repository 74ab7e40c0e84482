package main

import (
	"bytes"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/go-git/go-billy/v5/util"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

// readFiles returns the contents of the files below a folder, by path.
func readFiles(t *testing.T, folder string) map[string][]byte {
	files := map[string][]byte{}
	testenv.Check(t, filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			files[path], err = os.ReadFile(path)
		}
		return err
	}))
	return files
}

// interrupt leaves a folder, which has all of an image's files, as a power cut would: /saved is only in the log.
func interrupt(t *testing.T, folder, path string, options adapter.Options) {
	options.Writable, options.Logger = true, slog.New(slog.DiscardHandler)
	for range 5 {
		image, err := adapter.Open(path, options)
		testenv.Check(t, err)
		tree, err := image.Filesystem()
		testenv.Check(t, err)
		testenv.Check(t, util.WriteFile(tree, "first", nil, 0o644))
		before := readFiles(t, folder)
		testenv.Check(t, util.WriteFile(tree, "saved", bytes.Repeat([]byte("acknowledged"), 10_000), 0o644))
		testenv.Check(t, tree.Chmod("saved", 0o600))
		after, logs := readFiles(t, folder), 0
		testenv.Check(t, errors.Join(tree.Remove("saved"), image.Close()))
		for name, data := range before {
			if strings.HasSuffix(name, ".log") && bytes.HasPrefix(after[name], data[:512]) {
				before[name] = after[name]
				logs++
			}
		}
		// On a slow machine the volume may have gone idle in between.
		if logs == 0 {
			continue
		}
		for name, data := range before {
			testenv.Check(t, errors.Join(os.MkdirAll(filepath.Dir(name), 0o700), os.WriteFile(name, data, 0o600)))
		}
		return
	}
	t.Fatal("no log was seen")
}

func imageIn(t *testing.T, folder string) string {
	t.Setenv("XDG_STATE_HOME", filepath.Join(folder, "home"))
	data, err := os.ReadFile(testimage.Ext(t, 2*mib, nil, "-t", "ext2"))
	path := filepath.Join(folder, "disk.img")
	testenv.Check(t, errors.Join(err, os.WriteFile(path, data, 0o644)))
	return path
}

func TestAnotherStateFolderAbandonsNoLog(t *testing.T) {
	for _, states := range [][2]string{{"", "b"}, {"a", ""}, {"a", "b"}} {
		folder := t.TempDir()
		image, note := imageIn(t, folder), writeFile(t, "note", nil)
		for i, name := range states {
			if name != "" {
				states[i] = filepath.Join(folder, name)
			}
		}
		interrupt(t, folder, image, adapter.Options{StateDir: states[0]})
		state := "--state=" + states[1]
		imgnfs(t, "cat", state, image+":/saved").expect(t, 0, "acknowledged")
		imgnfs(t, "flatten", state, image, filepath.Join(t.TempDir(), "flat.img")).expectOneLine(t, "interrupted run", "serve --rw")
		imgnfs(t, "cp", state, note, image+":/").expect(t, 0)
		testimage.Fsck(t, image)
		if got := testenv.Run(t, "debugfs", "-R", "cat /saved", image); !strings.Contains(got, "acknowledged") || len(readFiles(t, folder)) != 1 {
			t.Errorf("from %q to %q: the file holds %q, or state is left over", states[0], states[1], got)
		}
	}
}

func TestAdviceOnAFullHostNamesThePendingLog(t *testing.T) {
	testenv.NeedRoot(t)
	small := t.TempDir()
	if syscall.Mount("small", small, "tmpfs", 0, "size=4M") != nil {
		testenv.Missing(t, "the right to mount")
	}
	defer func() { testenv.Check(t, syscall.Unmount(small, syscall.MNT_DETACH)) }()
	image, overlay, filler := imageIn(t, t.TempDir()), filepath.Join(small, "a.cow"), filepath.Join(small, "filler")
	interrupt(t, small, image, adapter.Options{Overlay: overlay})
	if err := os.WriteFile(filler, make([]byte, 4*mib), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("the host is not full: %v", err)
	}
	elsewhere := "--state=" + t.TempDir()
	for state, code := range map[string]int{"--state=": 1, elsewhere: 0} {
		refusal := imgnfs(t, "serve", state, "--overlay", overlay, image)
		refusal.expect(t, code, "interrupted run", overlay+".imgnfs", "make room")
		if said := refusal.stdout + refusal.stderr; strings.Contains(said, "--state") || strings.Contains(said, "fsck") || code == 0 && !strings.Contains(said, "read-only") {
			t.Errorf("it says: %s", said)
		}
	}
	imgnfs(t, "cat", elsewhere, "--overlay", overlay, image+":/saved").expect(t, 0, "acknowledged")
	testenv.Check(t, os.Remove(filler))
	imgnfs(t, "serve", elsewhere, "--overlay", overlay, image).expect(t, 0, " writable")
	imgnfs(t, "cat", "--overlay", overlay, image+":/saved").expect(t, 0, "acknowledged")
}
