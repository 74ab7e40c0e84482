//go:build linux && guest

// Package posix runs go-fuse's POSIX cases in $TMPDIR. It is built for the guest, which mounts the
// server there, and for FUSE mounts.
package posix

import (
	"maps"
	"slices"
	"testing"

	"github.com/hanwen/go-fuse/v2/posixtest"
)

func TestPOSIX(t *testing.T) {
	for _, name := range slices.Sorted(maps.Keys(posixtest.All)) {
		t.Run(name, func(t *testing.T) { posixtest.All[name](t, t.TempDir()) })
	}
}
