package volume

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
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
	// ErrNoXattr means that a node has no extended attribute of that name.
	ErrNoXattr
	// ErrQuota means that a user, group or project has reached a limit that the volume keeps.
	ErrQuota
)

// refusals has each one's text, its Unix error, and its counterparts in the standard library.
var refusals = [...]struct {
	text     string
	errno    syscall.Errno
	matching []error
}{
	ErrNotExist:     {"no such file or directory", syscall.ENOENT, []error{fs.ErrNotExist}},
	ErrNotDir:       {"not a directory", syscall.ENOTDIR, nil},
	ErrIsDir:        {"is a directory", syscall.EISDIR, nil},
	ErrInvalid:      {"invalid argument", syscall.EINVAL, []error{fs.ErrInvalid}},
	ErrNameTooLong:  {"name too long", syscall.ENAMETOOLONG, nil},
	ErrStale:        {"stale file handle", syscall.ESTALE, nil},
	ErrAccess:       {"permission denied", syscall.EACCES, []error{fs.ErrPermission}},
	ErrReadOnly:     {"read-only file system", syscall.EROFS, nil},
	ErrLinkLoop:     {"too many levels of symbolic links", syscall.ELOOP, nil},
	ErrExist:        {"file exists", syscall.EEXIST, []error{fs.ErrExist}},
	ErrNotEmpty:     {"directory not empty", syscall.ENOTEMPTY, []error{fs.ErrExist}},
	ErrNoSpace:      {"no space left on the volume", syscall.ENOSPC, nil},
	ErrTooBig:       {"file too large", syscall.EFBIG, nil},
	ErrTooManyLinks: {"too many links", syscall.EMLINK, nil},
	ErrPermission:   {"operation not permitted", syscall.EPERM, []error{fs.ErrPermission}},
	ErrUnsupported:  {"this file system cannot store that", syscall.ENOTSUP, []error{errors.ErrUnsupported}},
	ErrCrossVolume:  {"not on the same volume", syscall.EXDEV, nil},
	ErrUnrecognised: {text: "no known file system"},
	ErrQuota:        {"disk quota exceeded", syscall.EDQUOT, nil},
	ErrNoXattr:      {text: "no such attribute"},
}

func (e Error) Error() string {
	if int(e) < len(refusals) && e != 0 {
		return refusals[e].text
	}
	return fmt.Sprintf("volume error %d", uint8(e))
}

// Is makes a refusal match what package os would give, such as [fs.ErrNotExist] and [syscall.ENOENT].
func (e Error) Is(target error) bool {
	if errno, ok := target.(syscall.Errno); ok {
		return errno != 0 && errno == e.Errno()
	}
	return int(e) < len(refusals) && slices.Contains(refusals[e].matching, target)
}

// Errno is the error that a Unix system would give, or zero if not all of them have one.
func (e Error) Errno() syscall.Errno {
	if int(e) < len(refusals) {
		return refusals[e].errno
	}
	return 0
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
