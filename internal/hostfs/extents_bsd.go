//go:build darwin || freebsd

package hostfs

import "os"

// firstExtent would find reserved space.
func firstExtent(*os.File, int64, int64) (start, end int64, known bool) { return 0, 0, false }
