// Package guest_test lends the tests' emulated Linux to the benchmark, for "-scale nfsd".
package guest_test

import (
	"flag"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/test/lab"
)

var script = flag.String("script", "", "what to run in the guest")

func TestTheBenchmarkRunsInAGuest(t *testing.T) {
	if *script == "" {
		t.Skip("make bench BENCHFLAGS='-scale nfsd' runs this")
	}
	if !lab.Enter(t) {
		return
	}
	t.Log(lab.Guest{Modules: []string{"nfsd", "loop", "ext4", "crc32c_generic"}, Timeout: time.Hour}.Run(t, *script))
}
