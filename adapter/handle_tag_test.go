//go:build unix

package adapter_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

const buildTime = 1_700_000_000

// reproducible builds an ext image with a fixed UUID and fixed times. Its files all have the same bytes.
// An entry is a file's path, or "LINK=FILE".
func reproducible(t *testing.T, options string, entries ...string) string {
	t.Helper()
	tree, image := t.TempDir(), testimage.Blank(t, 8*mib)
	for _, entry := range entries {
		name, target, isLink := strings.Cut(entry, "=")
		name = filepath.Join(tree, name)
		testenv.Check(t, os.MkdirAll(filepath.Dir(name), 0o755))
		if isLink {
			testenv.Check(t, os.Link(filepath.Join(tree, target), name))
		} else {
			testenv.Check(t, os.WriteFile(name, []byte("same"), 0o644))
		}
	}
	testenv.Check(t, filepath.WalkDir(tree, func(name string, _ os.DirEntry, err error) error {
		return errors.Join(err, os.Chtimes(name, time.Unix(buildTime, 0), time.Unix(buildTime, 0)))
	}))
	t.Setenv("E2FSPROGS_FAKE_TIME", fmt.Sprint(buildTime))
	const id = "11111111-2222-3333-4444-555555555555"
	testenv.Run(t, "mke2fs", append(strings.Fields(options), "-qF", "-U", id, "-E", "hash_seed="+id, "-d", tree, image)...)
	return image
}

func (s served) mounted() adapter.Node {
	s.Helper()
	top, err := s.MountForClient(root, "/x")
	testenv.Check(s, err)
	return top
}

func (s served) reach(dir adapter.Node, name string) adapter.Node {
	s.Helper()
	for part := range strings.SplitSeq(name, "/") {
		var err error
		dir, err = dir.Lookup(root, part)
		testenv.Check(s, err)
	}
	return dir
}

// handlesByPath is what a client holds that has listed everything.
type handlesByPath map[string]adapter.Handle

func (s served) handlesBelow(top adapter.Node) handlesByPath {
	all := handlesByPath{".": top.Handle()}
	for name, node := range s.entries(top, root) {
		switch {
		case name == "." || name == "..":
		case node.Attr.Type == volume.Directory:
			for below, handle := range s.handlesBelow(node) {
				all[path.Join(name, below)] = handle
			}
		default:
			all[name] = node.Handle()
		}
	}
	return all
}

func handlesOf(t *testing.T, image string) handlesByPath {
	s := serve(t, image)
	defer s.image.Close()
	return s.handlesBelow(s.mounted())
}

// expectStale gives each handle to a server of its own, which has seen no name, and to one that has seen all.
func (held handlesByPath) expectStale(t *testing.T, image string, want ...string) {
	t.Helper()
	warm := serve(t, image)
	defer warm.image.Close()
	warm.handlesBelow(warm.mounted())
	for name, handle := range held {
		cold := serve(t, image)
		for _, s := range []served{cold, warm} {
			node, err := s.Resolve(handle[:])
			if slices.Contains(want, name) != errors.Is(err, volume.ErrStale) || err == nil && node.Handle() != handle {
				t.Errorf("the handle of %s gives file %d, %v", name, node.Attr.FileID, err)
			}
		}
		testenv.Check(t, cold.image.Close())
	}
}

var extKinds = []string{"-t ext4", "-t ext2 -I 128", "-t ext4 -b 1024 -g 1024 -N 64", "-t ext4 -O inline_data"}

func TestAHandleIsStaleAfterDebugfsReusesItsInode(t *testing.T) {
	for _, kind := range extKinds {
		image := reproducible(t, kind, "app.log", "kept", "old/x", "d/again")
		held := handlesOf(t, image)
		same, longer := filepath.Join(t.TempDir(), "same"), filepath.Join(t.TempDir(), "longer")
		testenv.Check(t, errors.Join(os.WriteFile(same, []byte("same"), 0o644), os.WriteFile(longer, []byte("longer"), 0o644)))
		script := "rm app.log\nwrite %[1]s id_rsa\nrm old/x\nrmdir old\nmkdir new\ncd new\nwrite %[1]s x\ncd /d\nrm again\nwrite %[2]s again\nsif /kept mode 0100600\n"
		testenv.RunWithInput(t, fmt.Sprintf(script, same, longer), "debugfs", "-w", "-f", "-", image)
		held.expectStale(t, image, "app.log", "old", "old/x", "d/again")
	}
}

func TestAHandleIsStaleAfterAReproducibleRebuild(t *testing.T) {
	rebuilds := []struct{ before, after, stale string }{
		{"hosts passwd shadow", "group hosts passwd shadow", "hosts passwd shadow"},
		{"a b", "a c", "b"},
		{"a/sub/f z", "b/sub/f z", "a a/sub a/sub/f"},
		{"a/f b/g=a/f z", "a/h b/i=a/h z", "a/f b/g"},
		{"a/f b/g=a/f z", "a/f b/g=a/f z", ""},
	}
	for _, kind := range extKinds[:3] {
		for _, r := range rebuilds {
			held := handlesOf(t, reproducible(t, kind, strings.Fields(r.before)...))
			held.expectStale(t, reproducible(t, kind, strings.Fields(r.after)...), strings.Fields(r.stale)...)
		}
	}
}

var linkedTree = strings.Fields("a/f a/deep/er/g b/1 b/2 b/3 b/4 b/5 b/6 c/f=a/f c/g=a/f z/top=b/3 top=b/3 y/h b/h=y/h")

func TestHardLinksHaveOneHandleWhicheverIsFoundFirst(t *testing.T) {
	for _, kind := range append(extKinds, "-t ext4 -O casefold") {
		image := reproducible(t, kind, linkedTree...)
		held := handlesOf(t, image)
		for _, entry := range linkedTree {
			name, target, isLink := strings.Cut(entry, "=")
			s := serve(t, image)
			if got := s.reach(s.mounted(), name).Handle(); got != held[name] || isLink && got != held[target] {
				t.Errorf("with %s, %s has several handles", kind, entry)
			}
		}
		held.expectStale(t, image)
	}
}

// changeLinkedTree uses only handles, and returns the paths that have none any more.
func changeLinkedTree(s served, held handlesByPath) (gone []string) {
	at := func(name string) adapter.Node {
		handle := held[name]
		node, err := s.Resolve(handle[:])
		testenv.Check(s, err)
		return node
	}
	tree := s.tree()
	_, err := at("b/1").Write(root, bytes.Repeat([]byte("more"), 2000), 2, adapter.Stable)
	testenv.Check(s, err)
	_, _, err = at("b/2").Link(root, at("a"), "0")
	testenv.Check(s, errors.Join(
		err, tree.Chmod("b/4", 0o600), tree.Chtimes("b/5", time.Now(), time.Now()), tree.Rename("a/deep", "z/moved"),
		tree.Remove("a/f"), tree.Rename("b/6", "y/h"), tree.Rename("b", "c/b"), tree.Remove("z/moved/er/g"), tree.MkdirAll("z/moved/er/new", 0o755),
	))
	return []string{"a/deep/er/g"}
}

func TestHandlesSurviveChangesAndRestarts(t *testing.T) {
	for _, kind := range extKinds[:3] {
		image := reproducible(t, kind, linkedTree...)
		held := handlesOf(t, image)
		s := serveWith(t, image, adapter.Options{Writable: true})
		top, err := s.Mount(root, "/x")
		testenv.Check(t, err)
		released := serve(t, reproducible(t, kind, linkedTree...))
		oldTop, err := released.Resolve(raw(top.Handle()))
		testenv.Check(t, err)
		maps.Copy(held, prefixed("released ", released.handlesBelow(oldTop)))

		gone := changeLinkedTree(s, held)
		running := s.handlesBelow(s.mounted())
		testenv.Check(t, s.image.Close())
		testimage.Fsck(t, image)
		replica := testimage.Cut(t, image, 0, 8*mib)
		held.expectStale(t, replica, gone[0], "released "+gone[0])
		if !maps.Equal(running, handlesOf(t, replica)) || running["c/b/1"] != held["b/1"] || running["z/moved/er"] != held["a/deep/er"] {
			t.Errorf("with %s, names lead to other handles than before", kind)
		}
	}
}

func raw(handle adapter.Handle) []byte { return handle[:] }

func prefixed(prefix string, held handlesByPath) handlesByPath {
	result := handlesByPath{}
	for name, handle := range held {
		result[prefix+name] = handle
	}
	return result
}

func readGolden(t *testing.T, name string) handlesByPath {
	golden, err := os.ReadFile(filepath.Join("testdata", name))
	testenv.Check(t, err)
	held := handlesByPath{}
	for line := range strings.Lines(string(golden)) {
		text, name, _ := strings.Cut(strings.TrimSpace(line), " ")
		decoded, err := hex.DecodeString(text)
		testenv.Check(t, err)
		held[name] = adapter.Handle(decoded)
	}
	return held
}

// Linux drops a name whose handle has changed, with whatever is mounted on it.
func TestAMountOfTheReleaseGetsNoSecondHandle(t *testing.T) {
	s, held := serve(t, card), readGolden(t, "handles.golden")
	s.handlesBelow(s.mounted())
	top, err := s.Resolve(raw(held["/"]))
	testenv.Check(t, err)
	const name = "p2/etc/hostname"
	if s.reach(top, name).Handle() != held[name] || s.handlesBelow(top)[name] != held[name] {
		t.Error("the file has another handle")
	}
	if s.CanonicalHandle(raw(s.reach(s.mounted(), name).Handle())) != held[name] {
		t.Error("a new mount's handle is not known for the same file's")
	}
}

func TestHandlesWithTagsKeepTheirMeaning(t *testing.T) {
	held := readGolden(t, "handles-tagged.golden")
	held.expectStale(t, card)
	for name, handle := range held {
		s := serve(t, card)
		cutShort, err := s.Resolve(append([]byte{0, 0, 0, adapter.HandleSize}, handle[:28]...))
		if got := s.reach(s.mounted(), name).Handle(); got != handle || err != nil || cutShort.Handle() != handle {
			t.Errorf("%s has the handle %x, and as older U-Boot sends it: %v", name, got, err)
		}
	}
}

func TestHandlesAfterALoopMount(t *testing.T) {
	testenv.NeedRoot(t)
	image := reproducible(t, "-t ext4", "read", "stored", "appended", "chmodded", "d/replaced", "d/kept")
	held := handlesOf(t, image)
	s := serveWith(t, image, adapter.Options{Writable: true})
	testenv.Check(t, errors.Join(s.tree().Rename("stored", "renamed"), s.image.Close()))
	place := t.TempDir()
	if testenv.Command(t, "mount", "-o", "loop,strictatime", image, place).Run() != nil {
		testenv.Missing(t, "loop mounts")
	}
	script := testenv.Command(t, "sh", "-ec", "cat read renamed; echo >>appended; chmod 600 chmodded; rm d/replaced; printf same >d/replaced")
	script.Dir = place
	err := script.Run()
	testenv.Run(t, "umount", place)
	testenv.Check(t, err)
	held.expectStale(t, image, "appended", "d/replaced")
}
