package ext2

import (
	"errors"
	"fmt"
	"math"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

const (
	mib = testimage.MiB
	// fixedSeed makes hashes, and so the shape of every index, the same in each run.
	fixedSeed = "01234567-89ab-cdef-0123-456789abcdef"
)

// image is a file that the e2fsprogs tools made, and that a test may go on to change.
type image struct {
	testing.TB
	path string
}

func makeImage(t testing.TB, size int64, tree volumetest.Tree, options string) image {
	t.Helper()
	if !strings.Contains(options, "-E") {
		options += " -E hash_seed=" + fixedSeed
	}
	return image{t, testimage.Ext(t, size, tree, strings.Fields(options)...)}
}

func (m image) bytes() []byte {
	m.Helper()
	data, err := os.ReadFile(m.path)
	testenv.Check(m, err)
	return data
}

func (m image) copyFor(t testing.TB) image {
	t.Helper()
	path := testimage.Blank(t, 0)
	testenv.Check(t, os.WriteFile(path, m.bytes(), 0o644))
	return image{t, path}
}

func (m image) tryOpen() (*fileSystem, error) { return open(testimage.Region(m, m.path, nil)) }

func (m image) open() *fileSystem {
	m.Helper()
	v, err := m.tryOpen()
	testenv.Check(m, err)
	return v
}

// countingDevice counts the reads that reach the disk.
type countingDevice struct {
	disk.Device
	reads atomic.Int64
}

func (d *countingDevice) ReadAt(p []byte, off int64) (int, error) {
	d.reads.Add(1)
	return d.Device.ReadAt(p, off)
}

func (m image) openCounting() (*fileSystem, *atomic.Int64) {
	m.Helper()
	device := &countingDevice{Device: testimage.Region(m, m.path, nil)}
	v, err := open(disk.NewRegion(device, 0, device.Size(), nil))
	testenv.Check(m, err)
	return v, &device.reads
}

// debugfs runs commands. The tool succeeds whatever they do, so any complaint fails the test.
func (m image) debugfs(commands ...string) string {
	m.Helper()
	var complaints strings.Builder
	cmd := testenv.Command(m, "debugfs", "-w", "-f", "-", m.path)
	cmd.Stdin, cmd.Stderr = strings.NewReader(strings.Join(commands, "\n")+"\n"), &complaints
	out, err := cmd.Output()
	if _, afterBanner, _ := strings.Cut(complaints.String(), "\n"); err != nil || afterBanner != "" {
		m.Fatalf("debugfs %.200q: %v\n%s", commands, err, afterBanner)
	}
	return string(out)
}

// htree dumps the index of "d", ignoring the complaint that debugfs makes when it has no checksum.
func (m image) htree() string {
	return testenv.Run(m, "debugfs", "-R", "htree d", m.path)
}

// numbers returns what the groups of a pattern match in a tool's output.
func (m image) numbers(output, pattern string) []int64 {
	m.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(output)
	if match == nil {
		m.Fatalf("no %q in:\n%.2000s", pattern, output)
	}
	var numbers []int64
	for _, text := range match[1:] {
		n, err := strconv.ParseInt(text, 0, 64)
		testenv.Check(m, err)
		numbers = append(numbers, n)
	}
	return numbers
}

func (m image) dumped(pattern string) int64 {
	m.Helper()
	return m.numbers(testenv.Run(m, "dumpe2fs", m.path), pattern)[0]
}

func (m image) blockSize() int64 { return m.dumped(`Block size: +(\d+)`) }

func (m image) inodeOffset(path string) int64 {
	m.Helper()
	at := m.numbers(m.debugfs("imap "+path), `block (\d+), offset (0x\w+)`)
	return at[0]*m.blockSize() + at[1]
}

func (m image) blockOffset(path string, block int64) int64 {
	m.Helper()
	return m.numbers(m.debugfs(fmt.Sprintf("bmap %s %d", path, block)), `\n(\d+)`)[0] * m.blockSize()
}

// index has e2fsck build an index for each directory of more than one block.
func (m image) index() image {
	m.Helper()
	cmd := testenv.Command(m, "e2fsck", "-fyD", m.path)
	const corrected = 1
	if out, err := cmd.CombinedOutput(); err != nil && cmd.ProcessState.ExitCode() != corrected {
		m.Fatalf("e2fsck: %v\n%s", err, out)
	}
	return m
}

func (m image) patch(off int64, data ...byte) { testimage.Patch(m, m.path, off, data) }

func (m image) flip(off int64) {
	m.Helper()
	var b [1]byte
	_, err := testimage.Region(m, m.path, nil).ReadAt(b[:], off)
	testenv.Check(m, err)
	m.patch(off, ^b[0])
}

// check runs the conformance suite, and expects it to come across no damage.
func (m image) check(t *testing.T, tree volumetest.Tree) {
	volumetest.Run(t, func(t testing.TB) volume.Volume {
		v := image{t, m.path}.open()
		t.Cleanup(func() { expectCondition(t, v, volume.Damaged, "") })
		return v
	}, tree)
}

// folder is a directory of empty files, all links to one inode so that any volume has room.
func folder(dir string, names []string) volumetest.Tree {
	tree := volumetest.Tree{testimage.Dir(dir), testimage.File(dir+"/"+names[0], 0)}
	for _, name := range names[1:] {
		tree = append(tree, volumetest.File{Path: dir + "/" + name, LinkOf: tree[1].Path})
	}
	return tree
}

// numbered makes names of one length, with bytes that a signed and an unsigned hash disagree on.
func numbered(count, length int) []string {
	names := make([]string, count)
	for i := range names {
		names[i] = fmt.Sprintf("é%0*d", length-len("é"), i)
	}
	return names
}

func list(v *fileSystem, dir volume.Ref, from volume.Cookie, limit int) ([]volume.Entry, error) {
	var entries []volume.Entry
	err := v.List(dir, from, volume.NamesOnly, func(e *volume.Entry) bool {
		entries = append(entries, *e)
		return len(entries) < limit
	})
	return entries, err
}

func mustList(t testing.TB, v *fileSystem, path string, from volume.Cookie, limit int) []volume.Entry {
	t.Helper()
	entries, err := list(v, volumetest.Find(t, v, path).Ref, from, limit)
	testenv.Check(t, err)
	return entries
}

const all = math.MaxInt

func namesOf(entries []volume.Entry) []string {
	var names []string
	for _, e := range entries {
		if !isDot(e.Name) {
			names = append(names, e.Name)
		}
	}
	return names
}

func expectNames(t testing.TB, entries []volume.Entry, want []string) {
	t.Helper()
	if got := slices.Sorted(slices.Values(namesOf(entries))); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		t.Errorf("listed %d names, want %d:\n%.300s\n%.300s", len(got), len(want), fmt.Sprint(got), fmt.Sprint(want))
	}
}

func expectError(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got %v, want %v", err, want)
	}
}

func expectDamage(t testing.TB, err error, pattern string) {
	t.Helper()
	if _, ok := errors.AsType[*volume.CorruptError](err); !ok || !regexp.MustCompile(pattern).MatchString(err.Error()) {
		t.Errorf("got %v, want damage that matches %q", err, pattern)
	}
}

// expectCondition wants a condition of the kind that matches the pattern, or none if that is empty.
func expectCondition(t testing.TB, v volume.Volume, kind volume.ConditionKind, pattern string) {
	t.Helper()
	conditions := v.Info().Conditions
	found := slices.ContainsFunc(conditions, func(c volume.Condition) bool {
		return c.Kind == kind && regexp.MustCompile(pattern).MatchString(c.Detail)
	})
	if found != (pattern != "") {
		t.Errorf("conditions are %q; want %s to match %q", conditions, kind, pattern)
	}
}
