//go:build unix

package fog

import (
	"path/filepath"
	"syscall"
)

// mountPoint returns the top of the file system that a path without links is on.
func mountPoint(path string) string {
	for ; filepath.Dir(path) != path; path = filepath.Dir(path) {
		var here, above syscall.Stat_t
		if syscall.Stat(path, &here) != nil || syscall.Stat(filepath.Dir(path), &above) != nil || here.Dev != above.Dev {
			break
		}
	}
	return path
}
