package testenv

import (
	"os"
	"testing"
)

// RunWithOwnState runs a package's tests away from the user's state folder. They would otherwise leave
// entries there, and be led to the logs of the user's cards and of other packages' tests.
func RunWithOwnState(m *testing.M) {
	dir, err := os.MkdirTemp("", "imgnfs-state")
	if err == nil {
		defer os.RemoveAll(dir) //nolint:errcheck // It is only a temporary folder.
		err = os.Setenv("XDG_STATE_HOME", dir)
	}
	if err != nil {
		panic(err)
	}
	m.Run()
}
