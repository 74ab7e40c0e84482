package sparse

import (
	"os"

	"golang.org/x/sys/windows"
)

// SeekData is [Mapped.NextData] for a file of the host. Here it finds no holes.
func SeekData(_ *os.File, off int64) int64 { return off }

// FreeSpace is how many bytes this user may still write in a folder, if that is known.
func FreeSpace(dir string) (bytes int64, known bool) {
	var available uint64
	name, err := windows.UTF16PtrFromString(dir)
	if err != nil || windows.GetDiskFreeSpaceEx(name, &available, nil, nil) != nil {
		return 0, false
	}
	return int64(available), true
}
