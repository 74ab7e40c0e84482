//go:build linux && guest

package twin

import (
	"flag"
	"testing"
)

// TestInTheGuest gets the folder where the kernel has mounted its image, and then the server's.
func TestInTheGuest(t *testing.T) {
	match{kernel: mounted(flag.Arg(0)), subject: mounted(flag.Arg(1)), overNFS: true}.play(t, *firstSeed, *steps)
}
