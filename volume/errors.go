package volume

import (
	"errors"
	"fmt"
	"io/fs"
	"syscall"
)

// Error is an ordinary refusal: the volume is sound, and the request does not fit it.
type Error uint8

// The refusals.
const (
	ErrNotExist Error = iota + 1
	ErrNotDir
	ErrIsDir
	ErrInvalid
	ErrNameTooLong
	ErrStale
	ErrAccess
	ErrReadOnly
	ErrLinkLoop
	ErrExist
	ErrNotEmpty
	ErrNoSpace
	ErrTooBig
	ErrTooManyLinks
	ErrPermission
	ErrUnsupported
	ErrCrossVolume
	// ErrUnrecognised is an engine's answer to a region that does not hold its format.
	ErrUnrecognised
)

var errorTexts = [...]string{
	ErrNotExist:     "no such file or directory",
	ErrNotDir:       "not a directory",
	ErrIsDir:        "is a directory",
	ErrInvalid:      "invalid argument",
	ErrNameTooLong:  "name too long",
	ErrStale:        "stale file handle",
	ErrAccess:       "permission denied",
	ErrReadOnly:     "read-only file system",
	ErrLinkLoop:     "too many levels of symbolic links",
	ErrExist:        "file exists",
	ErrNotEmpty:     "directory not empty",
	ErrNoSpace:      "no space left on the volume",
	ErrTooBig:       "file too large",
	ErrTooManyLinks: "too many links",
	ErrPermission:   "operation not permitted",
	ErrUnsupported:  "this file system cannot store that",
	ErrCrossVolume:  "not on the same volume",
	ErrUnrecognised: "no known file system",
}

func (e Error) Error() string {
	if int(e) < len(errorTexts) && e != 0 {
		return errorTexts[e]
	}
	return fmt.Sprintf("volume error %d", uint8(e))
}

// Is makes the refusals match their counterparts in the standard library.
func (e Error) Is(target error) bool {
	switch target {
	case fs.ErrNotExist:
		return e == ErrNotExist
	case fs.ErrPermission:
		return e == ErrAccess || e == ErrPermission
	case fs.ErrExist:
		return e == ErrExist
	case syscall.ENOSPC:
		return e == ErrNoSpace
	case syscall.EFBIG:
		return e == ErrTooBig
	case errors.ErrUnsupported:
		return e == ErrUnsupported
	case fs.ErrInvalid:
		return e == ErrInvalid
	}
	return false
}

// CorruptError reports damage in the image, as opposed to a failure to read it.
type CorruptError struct {
	// Structure names what is damaged, such as "inode 12".
	Structure string
	// Problem says how, such as "wrong checksum".
	Problem string
}

func (e *CorruptError) Error() string { return e.Structure + " is damaged: " + e.Problem }

// UnsupportedError reports a format, or a feature of one, that is known and cannot be read.
type UnsupportedError struct {
	// What names it, such as "NTFS" or "the ext4 feature compression".
	What string
}

func (e *UnsupportedError) Error() string { return e.What + " is not supported" }
