//go:build !unix

package edit

import "github.com/imgnfs/imgnfs/volume"

func processUmask() volume.Mode { return 0o022 }
