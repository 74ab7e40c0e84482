//go:build !(linux || darwin || freebsd || windows)

package sparse

import "os"

// SeekData is [Mapped.NextData] for a file of the host. Here it finds no holes.
func SeekData(_ *os.File, off int64) int64 { return off }

// FreeSpace is not known here.
func FreeSpace(string) (bytes int64, known bool) { return 0, false }
