package testimage

import (
	"io"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/internal/testenv"
)

// routine matches what the checkers print about a sound volume.
var routine = regexp.MustCompile(`(?m)^(e2fsck \d.*|Pass \d.*|fsck\.fat \d.*|exfatprogs version.*|.*: \d+/\d+ files .*|.*: \d+ files, .*|.*: clean\. .*|)\n`)

// Fsck fails the test unless the format's own checker has nothing to say about an unpartitioned image.
func Fsck(t testing.TB, path string) {
	t.Helper()
	format := strings.TrimSpace(testenv.Run(t, "blkid", "-p", "-o", "value", "-s", "TYPE", path))
	command := []string{"fsck." + format, "-n", path}
	if strings.HasPrefix(format, "ext") {
		command = []string{"e2fsck", "-fn", path}
		// A forced check says nothing of the dirty flag.
		if header := testenv.Run(t, "dumpe2fs", "-h", path); !regexp.MustCompile(`state: +clean\n`).MatchString(header) {
			t.Errorf("%s is not marked clean", path)
		}
	}
	out, err := testenv.Command(t, command[0], command[1:]...).CombinedOutput()
	if complaints := routine.ReplaceAll(out, nil); err != nil || len(complaints) > 0 {
		t.Errorf("%v: %v\n%s", command, err, out)
	}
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
