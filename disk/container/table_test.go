package container

import (
	"testing"

	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

func TestEveryRowIsCompleteAndReachable(t *testing.T) {
	seen := map[Format]bool{Raw: true}
	for _, r := range table {
		if seen[r.format] || r.remedy == "" || len(r.Signatures) == 0 && r.MatchTrailer == nil {
			t.Errorf("%q lacks a name of its own, a remedy or a way to be detected", r.format)
		}
		seen[r.format] = true
		for _, signature := range r.Signatures {
			head := make([]byte, driver.HeadSize)
			for offset, magic := range signature {
				copy(head[offset:], magic)
			}
			if got := formatOfHead(head); got != r.format {
				t.Errorf("a signature of %q is taken for %q", r.format, got)
			}
		}
	}
}
