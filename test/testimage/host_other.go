//go:build !unix

package testimage

import (
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// WriteTree needs Unix owners and special files.
func WriteTree(t testing.TB, _ volumetest.Tree) string {
	t.Helper()
	testenv.Missing(t, "a Unix host")
	return ""
}
