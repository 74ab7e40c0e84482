package hostfs

import (
	"errors"
	"io/fs"
	"math"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/windows"
)

// A FILETIME counts ticks of 100 ns from 1601.
const (
	tick           = 100
	ticksPerSecond = 10_000_000
	secondsTo1970  = 11_644_473_600
)

// DetailsOf takes what package os found out about a file. Its own times wrap after 2262.
func DetailsOf(info fs.FileInfo) Details {
	data := info.Sys().(*syscall.Win32FileAttributeData)
	return Details{Links: 1, Accessed: timeOf(data.LastAccessTime), Modified: timeOf(data.LastWriteTime)}
}

func timeOf(t syscall.Filetime) time.Time {
	ticks := int64(t.HighDateTime)<<32 | int64(t.LowDateTime)
	return time.Unix(ticks/ticksPerSecond-secondsTo1970, ticks%ticksPerSecond*tick)
}

func filetime(t time.Time) *windows.Filetime {
	ticks := (t.Unix()+secondsTo1970)*ticksPerSecond + int64(t.Nanosecond()/tick)
	return &windows.Filetime{LowDateTime: uint32(ticks), HighDateTime: uint32(ticks >> 32)}
}

// SetTimes is for any date, whereas [os.Chtimes] counts nanoseconds, which last from 1678 to 2262.
func (n Node) SetTimes(accessed, modified time.Time) error {
	file := n.file
	if file == nil {
		var err error
		// Unlike CreateFile, package os takes long paths.
		if file, err = os.OpenFile(n.path(), os.O_WRONLY|windows.O_FILE_FLAG_BACKUP_SEMANTICS|windows.O_FILE_FLAG_OPEN_REPARSE_POINT, 0); err != nil {
			return n.folder.root.Chtimes(n.name, accessed, modified)
		}
		defer file.Close()
	}
	return windows.SetFileTime(windows.Handle(file.Fd()), nil, filetime(accessed), filetime(modified))
}

// MakeSpecial would make a device, FIFO or socket.
func (*Folder) MakeSpecial(string, fs.FileMode, uint32, uint32) error { return errors.ErrUnsupported }

// tryLock reports whether no other process has the file locked. Its byte is far past any data.
func tryLock(file *os.File) bool {
	const flags = windows.LOCKFILE_EXCLUSIVE_LOCK | windows.LOCKFILE_FAIL_IMMEDIATELY
	err := windows.LockFileEx(windows.Handle(file.Fd()), flags, 0, 1, 0, &windows.Overlapped{OffsetHigh: math.MaxInt32})
	return !errors.Is(err, windows.ERROR_LOCK_VIOLATION)
}
