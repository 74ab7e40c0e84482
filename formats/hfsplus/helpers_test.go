package hfsplus_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/hfsplus"
	"github.com/imgnfs/imgnfs/test/appletest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func tryOpen(image []byte) (volume.Volume, error) {
	return hfsplus.Open(disk.NewRegion(bytes.NewReader(image), 0, int64(len(image)), nil), hfsplus.Options{})
}

func open(t testing.TB, image []byte) volume.Volume {
	t.Helper()
	v, err := tryOpen(image)
	testenv.Check(t, err)
	return v
}

func readFile(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	testenv.Check(t, err)
	return data
}

func save(t testing.TB, image []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "disk.hfs")
	testenv.Check(t, os.WriteFile(path, image, 0o644))
	return path
}

func file(parent uint32, name string, data []byte) appletest.Item {
	return appletest.Item{Parent: parent, Name: name, Mode: 0o100644, Data: data}
}

func folder(parent uint32, name string) appletest.Item {
	return appletest.Item{Parent: parent, Name: name, Mode: 0o40755}
}

// expected describes what the builder makes of a node.
func expected(path string, kind volume.Type, data []byte) volumetest.File {
	f := volumetest.File{Path: path, Type: kind, Mode: 0o644, UID: 501, GID: 20, Size: int64(len(data)), Chunks: []volumetest.Chunk{{Data: data}}}
	if kind == volume.Directory {
		f.Mode = 0o755
	}
	return f
}

func contents(v volume.Volume, dir volume.Ref, name string) ([]byte, error) {
	attr, err := v.Lookup(dir, name)
	if err != nil {
		return nil, err
	}
	data := make([]byte, attr.Size)
	_, _, err = v.Read(attr.Ref, data, 0)
	return data, err
}

func expectContents(t testing.TB, v volume.Volume, name string, want []byte) {
	t.Helper()
	if got, err := contents(v, v.Root(), name); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%+q: got %.20q, %v; want %.20q", name, got, err, want)
	}
}

func names(t testing.TB, v volume.Volume, dir volume.Ref) (all []string) {
	t.Helper()
	testenv.Check(t, v.List(dir, 2, volume.NamesOnly, func(e *volume.Entry) bool { all = append(all, e.Name); return true }))
	return all
}

func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}

func hasCondition(v volume.Volume, kind volume.ConditionKind) bool {
	return slices.ContainsFunc(v.Info().Conditions, func(c volume.Condition) bool { return c.Kind == kind })
}
