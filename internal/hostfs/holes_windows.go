package hostfs

import (
	"errors"
	"io/fs"
	"os"
	"unsafe"

	"golang.org/x/sys/windows"
)

// allocatedRange is FILE_ALLOCATED_RANGE_BUFFER.
type allocatedRange struct{ offset, length int64 }

func nextRun(file *os.File, info fs.FileInfo, off int64) (start, end int64) {
	asked, found := allocatedRange{off, info.Size() - off}, allocatedRange{offset: info.Size()}
	const size = uint32(unsafe.Sizeof(asked))
	var returned uint32
	err := windows.DeviceIoControl(windows.Handle(file.Fd()), windows.FSCTL_QUERY_ALLOCATED_RANGES,
		(*byte)(unsafe.Pointer(&asked)), size, (*byte)(unsafe.Pointer(&found)), size, &returned, nil)
	if err != nil && (!errors.Is(err, windows.ERROR_MORE_DATA) || returned < size) {
		return off, ToEnd
	}
	return found.offset, found.offset + found.length
}

// allowHoles lets a new file have holes, if its file system does.
func allowHoles(file *os.File) {
	var returned uint32
	_ = windows.DeviceIoControl(windows.Handle(file.Fd()), windows.FSCTL_SET_SPARSE, nil, 0, nil, 0, &returned, nil)
}
