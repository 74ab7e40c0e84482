package simdisk_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testenv"
)

func writeSectors(t *testing.T, m *simdisk.Machine, values string) {
	var data []byte
	for _, value := range []byte(values) {
		data = append(data, bytes.Repeat([]byte{value}, 512)...)
	}
	_, err := m.Disk().WriteAt(data, 0)
	testenv.Check(t, err)
}

// sectors gives a letter for each of the first two sectors.
func sectors(m *simdisk.Machine) string {
	data := make([]byte, 1024)
	_, _ = m.Disk().ReadAt(data, 0)
	return string(slices.Compact(data[:512])) + string(slices.Compact(data[512:]))
}

func expectOutcomes(t *testing.T, m *simdisk.Machine, describe func(*simdisk.Machine) string, want ...string) {
	t.Helper()
	now, seen := m.Now(), map[string]bool{}
	for seed := range uint64(300) {
		outcome := describe(now.Cut(seed))
		if seen[outcome] = true; describe(now.Cut(seed)) != outcome {
			t.Fatalf("seed %d does not repeat", seed)
		}
	}
	if got := slices.Sorted(maps.Keys(seen)); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestACutLeavesAnyVersionOfEachSector(t *testing.T) {
	m := simdisk.New(simdisk.Blank(8192))
	writeSectors(t, m, "aa")
	testenv.Check(t, m.Disk().Flush())
	writeSectors(t, m, "bb")
	writeSectors(t, m, "cc")
	killed := m.Now().Kill()
	testenv.Check(t, m.Disk().Flush())
	expectOutcomes(t, m, sectors, "cc")
	if sectors(killed) != "cc" {
		t.Error("a kill lost a write")
	}
	expectOutcomes(t, killed, sectors, "aa", "ab", "ac", "ba", "bb", "bc", "ca", "cb", "cc")
}

func TestAFailedFlushLosesWritesThatCanStillBeRead(t *testing.T) {
	m := simdisk.New(simdisk.Blank(8192))
	writeSectors(t, m, "aa")
	m.SetHook(func(simdisk.IO, func() *simdisk.Moment) simdisk.Verdict { return simdisk.Fail })
	err := m.Disk().Flush()
	if m.SetHook(nil); !errors.Is(err, simdisk.ErrInjected) || m.Disk().Flush() != nil || sectors(m) != "aa" {
		t.Errorf("got %v, and then %q", err, sectors(m))
	}
	expectOutcomes(t, m, sectors, "\x00\x00")
}

func TestACutLosesUnflushedNames(t *testing.T) {
	m := simdisk.New(simdisk.Blank(0))
	_, first := m.Folder().Create("a")
	testenv.Check(t, errors.Join(first, m.Folder().Flush(), m.Folder().Rename("a", "b")))
	_, err := m.Folder().Create("c")
	testenv.Check(t, err)
	expectOutcomes(t, m, func(m *simdisk.Machine) string {
		names, _ := m.Folder().List()
		return fmt.Sprint(names)
	}, "[a c]", "[a]", "[b c]", "[b]")
}

func TestImagesGoToTheHostAndBack(t *testing.T) {
	file, err := os.Create(filepath.Join(t.TempDir(), "image"))
	testenv.Check(t, err)
	defer file.Close()
	old := simdisk.Blank(10_000).Patched(bytes.Repeat([]byte{1}, 9000), 0)
	image := old.Patched([]byte("across"), 4093)
	testenv.Check(t, errors.Join(old.Store(file, simdisk.Image{}), image.Store(file, old)))
	if loaded, err := simdisk.Load(file.Name()); err != nil || loaded.Digest() != image.Digest() || old.Digest() == image.Digest() {
		t.Errorf("the digests are wrong, or: %v", err)
	}
}
