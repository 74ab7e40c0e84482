//go:build !linux

package lab

import (
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

// Enter needs Linux's namespaces.
func Enter(t *testing.T) bool {
	t.Helper()
	testenv.Missing(t, "Linux")
	return false
}
