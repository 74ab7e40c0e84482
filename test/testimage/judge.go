package testimage

import (
	"fmt"
	"io"
	"os"
	"regexp"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

// routine matches what the checkers print about a sound volume.
var routine = regexp.MustCompile(`(?m)^(e2fsck \d.*|Pass \d.*|fsck\.fat \d.*|exfatprogs version.*|.*: \d+/\d+ files .*|.*: \d+ files, .*|.*: clean\. .*|)\n`)

// Fsck fails the test unless the format's own checker has nothing to say about an unpartitioned image.
func Fsck(t testing.TB, path string) {
	t.Helper()
	if err := Complaints(t, path); err != nil {
		t.Error(err)
	}
}

// Complaints is [Fsck] for a caller that reports the result itself. It starts one process.
func Complaints(t testing.TB, path string) error {
	t.Helper()
	command, dirty := checkerFor(t, path)
	out, err := testenv.Command(t, command[0], append(command[1:], path)...).CombinedOutput()
	switch {
	case err != nil:
		return fmt.Errorf("%v: %w\n%s", command, err, out)
	case len(routine.ReplaceAll(out, nil)) > 0:
		return fmt.Errorf("%v says:\n%s", command, out)
	case dirty:
		return fmt.Errorf("%s is not marked clean", path)
	}
	return nil
}

// checkerFor also reads the dirty flags that e2fsck -f and fsck.exfat -n pass over in silence.
func checkerFor(t testing.TB, path string) (command []string, dirty bool) {
	t.Helper()
	const (
		extMagic, extState    = 1024 + 0x38, 1024 + 0x3A
		exfatName, exfatFlags = 3, 106
	)
	file, err := os.Open(path)
	testenv.Check(t, err)
	defer file.Close()
	head := make([]byte, 2048)
	_, err = io.ReadFull(file, head)
	testenv.Check(t, err)
	switch {
	case string(head[exfatName:][:8]) == "EXFAT   ":
		return []string{"fsck.exfat", "-n"}, head[exfatFlags]&2 != 0
	case string(head[extMagic:][:2]) == "\x53\xEF" && head[0] != 0xEB:
		return []string{"e2fsck", "-fn"}, head[extState]&3 != 1
	}
	return []string{"fsck.fat", "-n"}, false
}

// Cut copies a partition into an image of its own.
func Cut(t testing.TB, path string, start, size int64) string {
	t.Helper()
	file, err := os.Open(path)
	testenv.Check(t, err)
	defer file.Close()
	data, err := io.ReadAll(io.NewSectionReader(file, start, size))
	testenv.Check(t, err)
	part := Blank(t, 0)
	Patch(t, part, 0, data)
	return part
}
